package tests

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"io"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// The stored clusters in testdata were filled by this file. So nothing here may be changed, only added to.

const (
	keptAccessKey, keptSecretKey = "kept-access-key", "kept-secret-key"
	keptPolicy                   = `{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::test/public/*"}]}`
)

type keptObject struct {
	key        string
	size       int
	encryption types.ServerSideEncryption
	customer   bool
}

// keptObjects are put once before the warm tier is packed, and again after it.
func keptObjects() []keptObject {
	return []keptObject{
		{key: "empty"},
		{key: "inline", size: 100},
		{key: "ünïcode/photo 1.jpg", size: 3000},
		{key: "sse-s3", size: 3000, encryption: types.ServerSideEncryptionAes256},
		{key: "sse-kms", size: 100, encryption: types.ServerSideEncryptionAwsKms},
		{key: "sse-c", size: 3000, customer: true},
	}
}

func (o keptObject) bytes(version int) []byte {
	return seeded.Bytes(uint64(100*len(o.key)+version), o.size)
}

func (o keptObject) customerKey() (algorithm, key, digest *string) {
	if !o.customer {
		return nil, nil, nil
	}
	secret := seeded.Bytes(1, 32)
	sum := md5.Sum(secret)
	return aws.String("AES256"), aws.String(base64.StdEncoding.EncodeToString(secret)), aws.String(base64.StdEncoding.EncodeToString(sum[:]))
}

// fillWithEveryKind needs a server with six disks.
func fillWithEveryKind(s *server) {
	t, ctx, c, name := s.t, s.t.Context(), s.client(), aws.String(bucket)
	must(t, errorOf(c.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: name, ObjectLockEnabledForBucket: aws.Bool(true)})))
	must(t, errorOf(c.PutBucketPolicy(ctx, &s3.PutBucketPolicyInput{Bucket: name, Policy: aws.String(keptPolicy)})))
	s.issue("root", "--access-key", keptAccessKey, "--secret-key", keptSecretKey, "--read-only")
	for version := range 2 {
		for _, o := range keptObjects() {
			input := &s3.PutObjectInput{
				Bucket: name, Key: &o.key, Body: bytes.NewReader(o.bytes(version)), ServerSideEncryption: o.encryption,
				Metadata: map[string]string{"of": "a release"}, Tagging: aws.String("kept=yes"),
				ObjectLockMode: types.ObjectLockModeCompliance, ObjectLockRetainUntilDate: aws.Time(time.Date(2120, 1, 1, 0, 0, 0, 0, time.UTC)),
			}
			input.SSECustomerAlgorithm, input.SSECustomerKey, input.SSECustomerKeyMD5 = o.customerKey()
			must(t, errorOf(c.PutObject(ctx, input)))
		}
		if version == 0 {
			must(t, c.putInParts(ctx, "parts", seeded.Bytes(2, 3000)))
			s.warmRun("--older-than", "0s")
		}
	}
	must(t, c.delete(ctx, "inline"))
	upload, err := c.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: name, Key: aws.String("unfinished")})
	must(t, err)
	must(t, errorOf(c.UploadPart(ctx, &s3.UploadPartInput{
		Bucket: name, Key: upload.Key, UploadId: upload.UploadId, PartNumber: aws.Int32(1), Body: bytes.NewReader(seeded.Bytes(3, 3000)),
	})))
}

// expectEveryKind finishes the upload, if that has not been done.
func expectEveryKind(s *server) {
	t, ctx, c, name := s.t, s.t.Context(), s.client(), aws.String(bucket)
	t.Helper()
	s.settle(6)
	if s.status().Warm.LogicalBytes == 0 {
		t.Error("nothing is warm")
	}
	policy, err := c.GetBucketPolicy(ctx, &s3.GetBucketPolicyInput{Bucket: name})
	must(t, err)
	if *policy.Policy != keptPolicy {
		t.Errorf("the policy is %s", *policy.Policy)
	}
	for _, o := range keptObjects() {
		expectVersions(c, o)
	}
	expectCode(t, "NoSuchKey", "behind a delete marker", errorOf(c.get(ctx, "inline")))
	s.clientWith(admin.NewKey{Key: admin.Key{AccessKey: keptAccessKey}, SecretKey: keptSecretKey}).expect("parts", seeded.Bytes(2, 3000))

	uploads, err := c.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: name})
	must(t, err)
	for _, upload := range uploads.Uploads {
		must(t, errorOf(c.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: name, Key: upload.Key, UploadId: upload.UploadId,
			MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: aws.Int32(1), ETag: aws.String(etagOf(seeded.Bytes(3, 3000)))}}},
		})))
	}
	c.expect("unfinished", seeded.Bytes(3, 3000))
	s.expectClean()
}

func expectVersions(c client, o keptObject) {
	t, ctx, name := c.t, c.t.Context(), aws.String(bucket)
	t.Helper()
	page, err := c.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: name, Prefix: &o.key})
	must(t, err)
	if len(page.Versions) != 2 {
		t.Fatalf("%s has %d versions", o.key, len(page.Versions))
	}
	slices.Reverse(page.Versions)
	for number, version := range page.Versions {
		input := &s3.GetObjectInput{Bucket: name, Key: &o.key, VersionId: version.VersionId}
		input.SSECustomerAlgorithm, input.SSECustomerKey, input.SSECustomerKeyMD5 = o.customerKey()
		got, err := c.GetObject(ctx, input)
		must(t, err)
		data, err := io.ReadAll(got.Body)
		must(t, err)
		if !bytes.Equal(data, o.bytes(number)) || got.ServerSideEncryption != o.encryption || got.Metadata["of"] != "a release" || aws.ToInt32(got.TagCount) != 1 {
			t.Errorf("version %d of %s has changed: %+v", number, o.key, got)
		}
		must(t, got.Body.Close())
		expectCode(t, "AccessDenied", "deleting a locked version", errorOf(c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: name, Key: &o.key, VersionId: version.VersionId})))
	}
}
