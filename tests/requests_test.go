package tests

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

func etagOf(data []byte) string { return fmt.Sprintf("%x", md5.Sum(data)) }

func unquote(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }

// httpStatus returns 0 for an error that is no answer.
func httpStatus(err error) int {
	if response, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return response.HTTPStatusCode()
	}
	return 0
}

// ask makes one of the model's requests, on the keys under a prefix. An error is
// an answer that no fault excuses.
func (c client) ask(ctx context.Context, prefix string, r request, body []byte) (a answer, err error) {
	key := prefix + strconv.Itoa(r.key)
	switch r.verb {
	case verbGet:
		a.seen[r.key], err = c.getETag(ctx, key)
	case verbList:
		a.seen, err = c.listETags(ctx, prefix)
	case verbDelete:
		err = c.delete(ctx, key)
	default:
		err = c.putIf(ctx, key, r, body)
	}
	switch status := httpStatus(err); {
	case err == nil:
		a.outcome = succeeded
	case errorCode(err) == "NoSuchKey":
		a.outcome = noSuchKey
	case status == http.StatusPreconditionFailed:
		a.outcome = refused
	case errors.Is(err, errWrongAnswer), status >= 300 && status < 500:
		return answer{outcome: unknown}, fmt.Errorf("%s %s: %w", r.verb, key, err)
	default:
		a.outcome = unknown
	}
	return a, nil
}

func (c client) putIf(ctx context.Context, key string, r request, body []byte) error {
	input := &s3.PutObjectInput{Bucket: aws.String(bucket), Key: &key, Body: bytes.NewReader(body)}
	if r.verb == verbCreate {
		input.IfNoneMatch = aws.String("*")
	}
	if r.verb == verbReplace {
		input.IfMatch = aws.String(`"` + r.ifMatch + `"`)
	}
	_, err := c.PutObject(ctx, input)
	return err
}

// getETag believes an ETag only if the bytes bear it out.
func (c client) getETag(ctx context.Context, key string) (string, error) {
	object, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: aws.String(bucket), Key: &key})
	if err != nil {
		return "", err
	}
	defer object.Body.Close()
	data, err := io.ReadAll(object.Body)
	etag := unquote(object.ETag)
	if int64(len(data)) == aws.ToInt64(object.ContentLength) && etagOf(data) != etag {
		return "", fmt.Errorf("%w: the bytes are not those of ETag %s", errWrongAnswer, etag)
	}
	return etag, err
}

func (c client) listETags(ctx context.Context, prefix string) (seen contents, err error) {
	page, err := c.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: aws.String(bucket), Prefix: &prefix})
	if err != nil {
		return seen, err
	}
	for _, object := range page.Contents {
		key, err := strconv.ParseUint(strings.TrimPrefix(*object.Key, prefix), 10, 8)
		if err != nil || key >= keysPerRound || seen[key] != "" {
			return seen, fmt.Errorf("%w: %q is listed twice, or was never put", errWrongAnswer, *object.Key)
		}
		seen[key] = unquote(object.ETag)
	}
	return seen, nil
}
