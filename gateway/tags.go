package gateway

import (
	"encoding/xml"
	"net/http"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	maxObjectTags, maxBucketTags     = 10, 50
	maxTagKeyRunes, maxTagValueRunes = 128, 256
)

type tagSet struct{ Tag []catalog.Tag }

type tagging struct {
	XMLName xml.Name `xml:"Tagging"`
	TagSet  *tagSet
}

// requestedTags reads the tags that the call gives an object, wherever it has them.
func (c *call) requestedTags() (tags []catalog.Tag, err error) {
	switch {
	case c.route.method == http.MethodPut && c.route.subresource == "tagging":
		body, err := c.document()
		if err != nil {
			return nil, err
		}
		return parseTagging(body, maxObjectTags)
	case c.form != nil && c.header("Tagging") != "":
		return parseTagging([]byte(c.header("Tagging")), maxObjectTags)
	}
	header := c.header("X-Amz-Tagging")
	query, err := auth.ParseQuery(header)
	if err != nil {
		return nil, badArgument("x-amz-tagging", header, "must be encoded as a URL's query is")
	}
	for key, values := range query {
		for _, value := range values {
			tags = append(tags, catalog.Tag{Key: key, Value: value})
		}
	}
	return checkTags(tags, maxObjectTags)
}

func parseTagging(body []byte, limit int) ([]catalog.Tag, error) {
	var request tagging
	if err := s3xml.DecodeStrict(body, &request); err != nil {
		return nil, err
	}
	if request.TagSet == nil {
		return nil, malformedXML.errorf("Tagging needs a TagSet.")
	}
	return checkTags(request.TagSet.Tag, limit)
}

// checkTags returns the tags in order of key.
func checkTags(tags []catalog.Tag, limit int) ([]catalog.Tag, error) {
	if len(tags) > limit {
		return nil, invalidTag.errorf("There may be %d tags, and there are %d.", limit, len(tags))
	}
	slices.SortFunc(tags, func(a, b catalog.Tag) int { return strings.Compare(a.Key, b.Key) })
	for i, tag := range tags {
		switch {
		case tag.Key == "" || !isTagText(tag.Key, maxTagKeyRunes):
			return nil, invalidTag.errorf("A tag's key must have from 1 to %d printable characters, and is %.64q.", maxTagKeyRunes, tag.Key)
		case !isTagText(tag.Value, maxTagValueRunes):
			return nil, invalidTag.errorf("The value of the tag %.64q must have at most %d printable characters.", tag.Key, maxTagValueRunes)
		case strings.HasPrefix(tag.Key, "aws:"):
			return nil, invalidTag.errorf("The tag %.64q has the reserved prefix aws:.", tag.Key)
		case i > 0 && tags[i-1].Key == tag.Key:
			return nil, invalidTag.errorf("The tag %.64q is given more than once.", tag.Key)
		}
	}
	return tags, nil
}

func isTagText(text string, maxRunes int) bool {
	return utf8.ValidString(text) && utf8.RuneCountInString(text) <= maxRunes &&
		!strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == 0xfffe || r == 0xffff })
}

func (s *Server) putObjectTagging(c *call) (err error) {
	if c.object.Tags, err = c.requestedTags(); err != nil {
		return err
	}
	return s.updateObject(c, http.StatusOK, false)
}

func (s *Server) deleteObjectTagging(c *call) error {
	c.object.Tags = nil
	return s.updateObject(c, http.StatusNoContent, false)
}

func (s *Server) getObjectTagging(c *call) error {
	text, err := s3xml.Marshal("Tagging", tagging{TagSet: &tagSet{c.object.Tags}})
	if err != nil {
		return err
	}
	c.setVersion(c.object)
	return c.send(http.StatusOK, xmlType, text)
}

func (s *Server) putBucketTagging(c *call) error {
	body, err := c.document()
	if err != nil {
		return err
	}
	tags, err := parseTagging(body, maxBucketTags)
	if err != nil {
		return err
	}
	if len(tags) == 0 {
		return s.storeDocument(c, catalog.TagsDocument, nil, http.StatusNoContent)
	}
	return s.storeXML(c, catalog.TagsDocument, "Tagging", tagging{TagSet: &tagSet{tags}}, http.StatusNoContent)
}
