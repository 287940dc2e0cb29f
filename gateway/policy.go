package gateway

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/identity/access"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// policyOf returns nil if the bucket has none.
func (s *Server) policyOf(ctx context.Context, bucket *catalog.Bucket) (*auth.Policy, error) {
	return parsedDocument(ctx, s, bucket, catalog.PolicyDocument, func(text []byte) (*auth.Policy, error) {
		return auth.ParseBucketPolicy(text, bucket.Name)
	})
}

func (s *Server) putBucketPolicy(c *call) error {
	if value := c.header("X-Amz-Confirm-Remove-Self-Bucket-Access"); strings.EqualFold(value, "true") {
		return notImplemented.errorf("A bucket's owner cannot give up the right to change its policy.")
	}
	text, err := c.document()
	if err != nil {
		return err
	}
	policy, err := auth.ParseBucketPolicy(text, c.bucket.Name)
	if err != nil {
		return err
	}
	for _, name := range policy.Accounts() {
		if _, err := s.catalog.Account(c.ctx, name); errors.Is(err, catalog.ErrNoSuchAccount) {
			return malformedPolicy.errorf("Invalid principal in policy: there is no account %.64q.", name)
		} else if err != nil {
			return err
		}
	}
	text = bytes.TrimPrefix(text, []byte("\uFEFF")) // Clients that read the policy back expect JSON, which has no byte order mark.
	err = s.catalog.SetDocument(c.ctx, c.bucket, catalog.PolicyDocument, text, func(settings *catalog.Settings) error {
		if access.PublicAccessOf(settings).BlockPolicy && policy.IsPublic() {
			return accessDenied.errorf("The policy is public, and the bucket's BlockPublicPolicy setting refuses that.")
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}

func (s *Server) getBucketPolicyStatus(c *call) error {
	policy, err := s.policyOf(c.ctx, c.bucket)
	if err != nil {
		return err
	}
	document := s3xml.New("PolicyStatus")
	document.Bool("IsPublic", policy.IsPublic() || access.IsPublicACL(c.bucket.ACL) && !access.PublicAccessOf(&c.bucket.Settings).IgnoreACLs)
	return c.replyXML(document)
}
