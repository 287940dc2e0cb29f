package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/resize"
)

const resizePath = "/v1/buckets/resize"

// A ResizeRequest replaces a bucket's sizes, or turns resizing off. With neither, it changes nothing.
type ResizeRequest struct {
	Bucket string `json:"bucket"`
	// Sizes are such as 1024x768.
	Sizes []string `json:"sizes,omitempty"`
	Off   bool     `json:"off,omitempty"`
}

// Resizing lists the sizes at which a bucket serves its images. With none, it is off.
type Resizing struct {
	Bucket string   `json:"bucket"`
	Sizes  []string `json:"sizes"`
}

// document returns what the bucket is to have, which is nil to turn resizing off.
func (r ResizeRequest) document() ([]byte, error) {
	if r.Off {
		if r.Sizes != nil {
			return nil, errors.New("give sizes or turn resizing off, not both")
		}
		return nil, nil
	}
	var configuration resize.Configuration
	for _, text := range r.Sizes {
		size, err := resize.ParseSize(text)
		if err != nil {
			return nil, err
		}
		configuration.Sizes = append(configuration.Sizes, size)
	}
	return configuration.Encode()
}

func (s *Server) resize(ctx context.Context, request ResizeRequest) (Resizing, error) {
	bucket, err := s.config.Catalog.Bucket(ctx, request.Bucket)
	if err != nil {
		return Resizing{}, fmt.Errorf("%.64q: %w", request.Bucket, err)
	}
	if request.Off || request.Sizes != nil {
		text, err := request.document()
		if err != nil {
			return Resizing{}, fmt.Errorf("%w: %w", base.ErrRefused, err)
		}
		if err := s.config.Catalog.SetDocument(ctx, bucket, catalog.ResizeDocument, text, nil); err != nil {
			return Resizing{}, err
		}
		s.log.Info("set the sizes of images", zap.String("bucket", bucket.Name), zap.Strings("sizes", request.Sizes))
	}
	return s.describeResizing(ctx, bucket)
}

func (s *Server) describeResizing(ctx context.Context, bucket *catalog.Bucket) (Resizing, error) {
	described := Resizing{Bucket: bucket.Name, Sizes: []string{}}
	document, err := s.config.Catalog.Document(ctx, bucket, catalog.ResizeDocument)
	if err != nil || document.Text == nil {
		return described, err
	}
	configuration, err := resize.ParseConfiguration(document.Text)
	if err != nil {
		return described, fmt.Errorf("the sizes of bucket %s: %w", bucket.Name, err)
	}
	for _, size := range configuration.Sizes {
		described.Sizes = append(described.Sizes, size.String())
	}
	return described, nil
}

// Resize makes the change that is asked for, and returns the bucket's sizes as they then are.
func (c *Client) Resize(ctx context.Context, request ResizeRequest) (Resizing, error) {
	return callJSON[Resizing](ctx, c, http.MethodPost, resizePath, request)
}
