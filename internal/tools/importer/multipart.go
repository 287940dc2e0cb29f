package importer

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

type completion struct {
	XMLName xml.Name             `xml:"CompleteMultipartUpload"`
	Parts   []minio.CompletePart `xml:"Part"`
}

func (t transfer) putInParts(ctx context.Context, header http.Header) (etag string, err error) {
	t.object.checksum.within(t.layout).announce(header)
	got, err := t.destination.Do(ctx, s3client.Request{
		Method: http.MethodPost, Bucket: t.bucket.name, Key: t.name, Query: url.Values{"uploads": {""}}, Header: header,
	})
	var u upload
	if err == nil {
		err = t.destination.DecodeXML(got, &u)
	}
	if err != nil {
		// The upload may exist, under an id that was lost.
		t.abortAbandoned(ctx, t.name)
		return "", err
	}
	u.Key = t.name
	// Under a named key, the destination's ETags do not tell what it received.
	if etag, err = t.fill(ctx, u, !t.byETag || got.Header.Get(encryptionHeader) == kmsEncryption); err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
		defer cancel()
		_ = t.abort(ctx, u) // If this fails too, the next run finds the upload.
	}
	return etag, err
}

func (t transfer) fill(ctx context.Context, u upload, twice bool) (string, error) {
	if err := t.sign(ctx, u); err != nil {
		return "", err
	}
	parts, digests := make([]minio.CompletePart, len(t.parts)), make([][]byte, len(t.parts))
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(t.Parallel)
	for i := range t.parts {
		group.Go(func() (err error) {
			parts[i].PartNumber = i + 1
			parts[i].ETag, digests[i], err = t.putPart(groupCtx, u, i+1, twice)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return "", err
	}
	joined := fmt.Sprintf("%x-%d", md5.Sum(slices.Concat(digests...)), len(parts))
	if t.byETag && !strings.EqualFold(joined, t.object.ETag) {
		return "", errMismatch
	}
	return t.complete(ctx, u, parts)
}

// putPart also returns the MD5 of what the destination received.
func (t transfer) putPart(ctx context.Context, u upload, number int, twice bool) (etag string, digest []byte, err error) {
	put := u.request(http.MethodPut, t.bucket.name)
	put.Query.Set("partNumber", strconv.Itoa(number))
	err = t.destination.retryCopy(ctx, func() error {
		etag, digest, err = t.pipe(ctx, t.parts[number-1], put, twice)
		return asMismatch(err)
	})
	if err == nil && !twice {
		digest, err = hex.DecodeString(etag)
	}
	return etag, digest, err
}

func (t transfer) complete(ctx context.Context, u upload, parts []minio.CompletePart) (string, error) {
	document, err := xml.Marshal(completion{Parts: parts})
	if err != nil {
		return "", err
	}
	post := u.request(http.MethodPost, t.bucket.name)
	post.Header, post.Body, post.Size = t.condition(), bytes.NewReader(document), int64(len(document))
	t.object.checksum.within(t.layout).demand(post.Header)
	got, err := t.destination.Do(ctx, post)
	if err != nil {
		return "", err
	}
	var result struct {
		XMLName xml.Name `xml:"CompleteMultipartUploadResult"`
		ETag    string
	}
	err = t.destination.DecodeXML(got, &result)
	return strings.Trim(result.ETag, `"`), err
}
