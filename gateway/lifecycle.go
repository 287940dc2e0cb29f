package gateway

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/lifecycle"
)

const (
	// maxLifecycleXMLBytes fits 1,000 rules with the longest ids and prefixes.
	maxLifecycleXMLBytes = 2 << 20
	minimumSizeHeader    = "x-amz-transition-default-minimum-object-size"
)

type lifecycleConfiguration struct {
	XMLName xml.Name         `xml:"LifecycleConfiguration"`
	Rules   []lifecycle.Rule `xml:"Rule"`
}

func (s *Server) putBucketLifecycle(c *call) error {
	body, err := c.Body(auth.BodyOptions{})
	if err != nil {
		return err
	}
	var request lifecycleConfiguration
	if err := readXML(body, maxLifecycleXMLBytes, s3xml.DecodeStrict, &request); err != nil {
		return err
	}
	minimumSize := cmp.Or(c.header(http.CanonicalHeaderKey(minimumSizeHeader)), lifecycle.NoSmallTransitions)
	text, err := lifecycle.Encode(request.Rules, minimumSize)
	if refusal, ok := errors.AsType[*lifecycle.Refusal](err); ok {
		return errorCode(refusal.Code).errorf("%s", refusal.Message)
	} else if err != nil {
		return err
	}
	if err := s.catalog.SetDocument(c.ctx, c.bucket, catalog.LifecycleDocument, text, nil); err != nil {
		return err
	}
	c.set(minimumSizeHeader, minimumSize)
	return c.reply(http.StatusOK)
}

func (s *Server) getBucketLifecycle(c *call) error {
	rules, err := parsedDocument(c.ctx, s, c.bucket, catalog.LifecycleDocument, lifecycle.Parse)
	if err != nil {
		return err
	}
	if rules == nil {
		return noSuchLifecycle.errorf("The bucket has no lifecycle rules.")
	}
	if err := c.holdMemory(len(rules.Rules) * ruleBytes); err != nil {
		return err
	}
	text, err := s3xml.Marshal("LifecycleConfiguration", lifecycleConfiguration{Rules: rules.Rules})
	if err != nil {
		return err
	}
	if err := c.holdMemory(cap(text)); err != nil {
		return err
	}
	c.set(minimumSizeHeader, rules.MinimumSize)
	return c.send(http.StatusOK, xmlType, text)
}

// lifecycleRules returns the bucket's rules, or nil. It only logs an error: the rules are needed only
// for a response header, and a write that succeeded must not be reported as failed.
func (c *call) lifecycleRules() *lifecycle.Configuration {
	rules, err := parsedDocument(c.ctx, c.server, c.bucket, catalog.LifecycleDocument, lifecycle.Parse)
	if err != nil && c.ctx.Err() == nil {
		c.server.log.Warn("a response lacks its lifecycle headers", zap.String("request_id", c.id), zap.Error(err))
	}
	return rules
}

// setExpiration says when a current version will expire, if it will.
func (c *call) setExpiration(object *catalog.Object) {
	rules := c.lifecycleRules()
	if rules == nil {
		return
	}
	if due := rules.Expiry(object); !due.Never() {
		value := append(due.At.AppendFormat([]byte(`expiry-date="`), http.TimeFormat), `", rule-id="`...)
		c.set("x-amz-expiration", string(s3xml.AppendPercentEncoded(value, due.RuleID))+`"`)
	}
}

// setAbortDate says when an upload will be aborted, if it will.
func (c *call) setAbortDate(upload *catalog.Upload) {
	rules := c.lifecycleRules()
	if rules == nil {
		return
	}
	if due := rules.AbortDate(upload); !due.Never() {
		if !httpguts.ValidHeaderFieldValue(due.RuleID) {
			due.RuleID = string(s3xml.AppendPercentEncoded(nil, due.RuleID))
		}
		c.set("x-amz-abort-date", due.At.Format(http.TimeFormat))
		c.set("x-amz-abort-rule-id", due.RuleID)
	}
}
