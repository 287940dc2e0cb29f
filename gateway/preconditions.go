package gateway

import (
	"net/http"
	"strconv"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// readConditions are those of a GET, a HEAD or a copy's source.
type readConditions struct {
	match, noneMatch, modifiedSince, unmodifiedSince string
}

func (c *call) readConditions() readConditions {
	return readConditions{
		c.header("If-Match"), c.header("If-None-Match"), c.header("If-Modified-Since"), c.header("If-Unmodified-Since"),
	}
}

func (c *call) sourceConditions() readConditions {
	const prefix = copySourceHeader + "-If-"
	return readConditions{
		c.header(prefix + "Match"), c.header(prefix + "None-Match"),
		c.header(prefix + "Modified-Since"), c.header(prefix + "Unmodified-Since"),
	}
}

// check follows RFC 9110: If-Match overrules If-Unmodified-Since, If-None-Match overrules If-Modified-Since, and a
// date that cannot be parsed is ignored. Unchanged means that the client has this object already.
func (r readConditions) check(object *catalog.Summary) (unchanged bool, err error) {
	if r.match != "" {
		if !listsETag(r.match, object, false) {
			return false, preconditionError("If-Match")
		}
	} else if date, ok := parseDate(r.unmodifiedSince); ok && object.Modified.Unix() > date.Unix() {
		return false, preconditionError("If-Unmodified-Since")
	}
	if r.noneMatch != "" {
		return listsETag(r.noneMatch, object, true), nil
	}
	date, ok := parseDate(r.modifiedSince)
	return ok && object.Modified.Unix() <= date.Unix(), nil
}

// parseDate reads the forms that SDKs send, in headers and in XML.
func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	const shortDay = "Mon, 2 Jan 2006 15:04:05 "
	for _, layout := range []string{shortDay + "GMT", shortDay + "-0700", time.RFC3339} {
		if date, err := time.Parse(layout, text); err == nil {
			return date, true
		}
	}
	date, err := http.ParseTime(text)
	return date, err == nil
}

func preconditionError(condition string) error {
	refusal := preconditionFailed.errorf("The precondition %s does not hold.", condition)
	refusal.Fields = []auth.Field{{Name: "Condition", Value: condition}}
	return refusal
}

// writePrecondition returns what the commit of a write must find, or nil.
func (c *call) writePrecondition() catalog.Precondition {
	match, noneMatch := c.header("If-Match"), c.header("If-None-Match")
	if match == "" && noneMatch == "" {
		return nil
	}
	return func(current *catalog.Object) error { return checkETags(match, noneMatch, current) }
}

// checkETags applies a write's If-Match and If-None-Match, either of which may be empty.
func checkETags(match, noneMatch string, current *catalog.Object) error {
	switch {
	case noneMatch != "" && current != nil && listsETag(noneMatch, &current.Summary, true):
		return preconditionError("If-None-Match")
	case match == "":
	case current == nil:
		return catalog.ErrNoSuchKey
	case !listsETag(match, &current.Summary, false):
		return preconditionError("If-Match")
	}
	return nil
}

// deleteConditions are those of a DELETE, or of one key of a batch.
type deleteConditions struct{ ETag, Size, LastModifiedTime string }

func (d deleteConditions) precondition() (catalog.Precondition, error) {
	if d == (deleteConditions{}) {
		return nil, nil
	}
	size, err := strconv.ParseInt(d.Size, 10, 64)
	if d.Size != "" && err != nil {
		return nil, badArgument("x-amz-if-match-size", d.Size, "must be a number of bytes")
	}
	modified, ok := parseDate(d.LastModifiedTime)
	if d.LastModifiedTime != "" && !ok {
		return nil, badArgument("x-amz-if-match-last-modified-time", d.LastModifiedTime, "must be a date")
	}
	return func(current *catalog.Object) error {
		switch {
		case current == nil:
		case current.Marker:
			return preconditionError("If-Match")
		case d.Size != "" && current.Size != size:
			return preconditionError("x-amz-if-match-size")
		case d.LastModifiedTime != "" && current.Modified.Unix() != modified.Unix():
			return preconditionError("x-amz-if-match-last-modified-time")
		}
		return checkETags(d.ETag, "", current)
	}, nil
}
