package gateway

import (
	"context"
	"fmt"
	"net/http"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// parsedDocument returns a bucket's document as parse makes it, or nil if there is
// none. The bucket's record, which every request reads, has the document's id. So
// what was parsed before is used only if it is still the bucket's.
func parsedDocument[Parsed any](
	ctx context.Context, s *Server, bucket *catalog.Bucket, kind catalog.DocumentKind, parse func([]byte) (*Parsed, error),
) (*Parsed, error) {
	id := bucket.DocumentID(kind)
	if id == (catalog.DocumentID{}) {
		return nil, nil
	}
	if parsed, ok := s.parsed.Get(id); ok {
		return parsed.(*Parsed), nil
	}
	document, err := s.catalog.Document(ctx, bucket, kind)
	if err != nil || document.Text == nil {
		return nil, err
	}
	parsed, err := parse(document.Text)
	if err != nil {
		// Its code would blame the client, so only its text is kept.
		return nil, fmt.Errorf("document %d of bucket %s: %s", kind, bucket.Name, err.Error())
	}
	s.parsed.Put(document.ID, parsed, len(document.Text))
	return parsed, nil
}

// parseStoredXML reads what storeXML wrote.
func parseStoredXML[Parsed any](text []byte) (*Parsed, error) {
	parsed := new(Parsed)
	return parsed, s3xml.Decode(text, parsed)
}

// storeXML makes a setting the bucket's document, and answers the request.
func (s *Server) storeXML(c *call, kind catalog.DocumentKind, root string, setting any, status int) error {
	text, err := s3xml.Marshal(root, setting)
	if err != nil {
		return err
	}
	if err := s.catalog.SetDocument(c.ctx, c.bucket, kind, text, nil); err != nil {
		return err
	}
	return c.reply(status)
}

// getDocument returns a handler that answers with a document as it is stored.
func getDocument(kind catalog.DocumentKind, contentType string, unset errorCode, what string) handler {
	return func(s *Server, c *call) error {
		document, err := s.catalog.Document(c.ctx, c.bucket, kind)
		if err != nil {
			return err
		}
		if document.Text == nil {
			return unset.errorf("The bucket has no %s.", what)
		}
		if err := c.hold(len(document.Text)); err != nil {
			return err
		}
		return c.send(http.StatusOK, contentType, document.Text)
	}
}

func deleteDocument(kind catalog.DocumentKind) handler {
	return func(s *Server, c *call) error {
		if err := s.catalog.SetDocument(c.ctx, c.bucket, kind, nil, nil); err != nil {
			return err
		}
		return c.reply(http.StatusNoContent)
	}
}

// updateSettings alters the bucket's settings, and answers the request.
func (s *Server) updateSettings(c *call, status int, alter func(*catalog.Settings) error) error {
	if err := s.catalog.UpdateBucket(c.ctx, c.bucket, alter); err != nil {
		return err
	}
	return c.reply(status)
}
