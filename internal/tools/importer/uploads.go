package importer

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// An unfinished upload shows no ACL, so the import marks its uploads in another way: it first
// sends this text as part 10,000, the highest number allowed. The completed object leaves that part out.
const signature = "This upload belongs to flatstore import, whose next run aborts it.\n"

type upload struct {
	Key string
	ID  string `xml:"UploadId"`
}

func (u upload) request(method, bucket string) s3client.Request {
	return s3client.Request{Method: method, Bucket: bucket, Key: u.Key, Query: url.Values{"uploadId": {u.ID}}}
}

func (b *bucket) sign(ctx context.Context, u upload) error {
	put := u.request(http.MethodPut, b.name)
	put.Query.Set("partNumber", strconv.Itoa(maxParts))
	return b.destination.PutDocument(ctx, put, []byte(signature))
}

func (b *bucket) abort(ctx context.Context, u upload) error {
	if _, err := b.destination.DoWithRetries(ctx, u.request(http.MethodDelete, b.name)); !s3client.IsAbsent(err) {
		return err
	}
	return nil
}

// sweepUploads aborts those that an earlier run left.
func (b *bucket) sweepUploads(ctx context.Context) error {
	if b.DryRun {
		return nil
	}
	return b.eachUpload(ctx, "", func(u upload) error {
		abandoned, err := b.isAbandoned(ctx, u)
		if err != nil {
			return err
		} else if abandoned {
			return b.abort(ctx, u)
		}
		b.ledger.report(Finding{Kind: Extra, Bucket: b.name, Key: u.Key, Reason: "an unfinished upload that is not an import's"})
		return nil
	})
}

// abortAbandoned is sweepUploads for one key. What it fails to do, the next run does.
func (b *bucket) abortAbandoned(ctx context.Context, key string) {
	_ = b.eachUpload(ctx, key, func(u upload) error {
		if u.Key != key {
			return nil
		}
		if abandoned, err := b.isAbandoned(ctx, u); err != nil || !abandoned {
			return err
		}
		return b.abort(ctx, u)
	})
}

// isAbandoned is also true of an upload that was cut off before it was signed:
// one that has no data, under a key that the source has.
func (b *bucket) isAbandoned(ctx context.Context, u upload) (bool, error) {
	last, err := b.sizeOfPartAfter(ctx, u, maxParts-1)
	if err != nil || last >= 0 {
		return last == int64(len(signature)), err
	}
	if first, err := b.sizeOfPartAfter(ctx, u, 0); err != nil || first >= 0 {
		return false, err
	}
	theirs, err := b.source.historyOf(ctx, b.theirs, u.Key)
	if s3client.StatusOf(err) == http.StatusBadRequest {
		return false, nil
	}
	return len(theirs) > 0, err
}

// sizeOfPartAfter returns -1 if there is none.
func (b *bucket) sizeOfPartAfter(ctx context.Context, u upload, number int) (int64, error) {
	get := u.request(http.MethodGet, b.name)
	get.Query.Set("part-number-marker", strconv.Itoa(number))
	get.Query.Set("max-parts", "1")
	get.Query.Set("encoding-type", "url")
	parts := struct {
		Size int64 `xml:"Part>Size"`
	}{-1}
	err := b.destination.ReadXMLIfAny(ctx, get, &parts)
	return parts.Size, err
}

func (b *bucket) eachUpload(ctx context.Context, prefix string, visit func(upload) error) error {
	list := s3client.Request{Bucket: b.name, Query: url.Values{"uploads": {""}, "encoding-type": {"url"}, "prefix": {prefix}}}
	for {
		var found struct {
			IsTruncated  bool
			EncodingType string
			Upload       []upload
		}
		err := b.destination.ReadXML(ctx, list, &found)
		for _, u := range found.Upload {
			if u.Key, err = decodeKey(u.Key, found.EncodingType); err != nil {
				return err
			}
			if err := visit(u); err != nil {
				return err
			}
			list.Query.Set("key-marker", u.Key)
			list.Query.Set("upload-id-marker", u.ID)
		}
		if err != nil || !found.IsTruncated || len(found.Upload) == 0 {
			return err
		}
	}
}
