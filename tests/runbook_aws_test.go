package tests

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/flatstore/flatstore/internal/admin"
)

// aws stands in for aws-cli. It makes the same requests with the SDK, and prints what aws-cli does when they succeed.
func (m *machine) aws(args []string) (output string, err error) {
	if len(args) < 5 || !slices.Equal(args[:3], []string{"--endpoint-url", "http://127.0.0.1:9000", "s3"}) {
		return "", errNoStandIn
	}
	c, ctx := m.client(m.exported["AWS_ACCESS_KEY_ID"], m.exported["AWS_SECRET_ACCESS_KEY"]), m.t.Context()
	args = args[3:]
	at := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "s3://") })
	if at < 0 {
		return "", errNoStandIn
	}
	url := args[at]
	name, key, _ := strings.Cut(strings.TrimPrefix(url, "s3://"), "/")
	switch form := strings.Replace(strings.Join(args, " "), url, "URL", 1); form {
	case "mb URL":
		return "make_bucket: " + name, errorOf(c.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &name}))
	case "cp " + args[1] + " URL":
		_, err := c.PutObject(ctx, &s3.PutObjectInput{Bucket: &name, Key: &key, Body: strings.NewReader(m.read("/root/" + args[1]))})
		return fmt.Sprintf("upload: ./%s to %s", args[1], url), err
	case "cp URL -":
		object, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: &name, Key: &key})
		if err != nil {
			return "", err
		}
		defer object.Body.Close()
		data, err := io.ReadAll(object.Body)
		return string(data), err
	case "rm URL":
		return "delete: " + url, errorOf(c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &name, Key: &key}))
	case "rm --recursive --quiet URL":
		listing, err := c.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &name, Prefix: &key})
		for i := 0; err == nil && i < len(listing.Contents); i++ {
			_, err = c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &name, Key: listing.Contents[i].Key})
		}
		return "", err
	}
	return "", errNoStandIn
}

// client returns a client of the machine's gateway.
func (m *machine) client(access, secret string) client {
	gateway := &server{process: &process{t: m.t}, endpoint: "http://" + m.address(":9000")}
	return gateway.clientWith(admin.NewKey{Key: admin.Key{AccessKey: access}, SecretKey: secret})
}

// rootKey returns the root key that the machine's files now hold.
func (m *machine) rootKey() (access, secret string) {
	return strings.TrimSpace(m.read(m.rootKeyDir() + "/access-key")), strings.TrimSpace(m.read(m.rootKeyDir() + "/secret-key"))
}
