package tests

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// An encryption is what a request says of it.
type encryption struct {
	server                 types.ServerSideEncryption
	algorithm, key, digest *string
}

func customerEncryption(key []byte) encryption {
	digest, encode := md5.Sum(key), base64.StdEncoding.EncodeToString
	return encryption{algorithm: new("AES256"), key: new(encode(key)), digest: new(encode(digest[:]))}
}

// store uploads one part by PUT, or several in parts, and reads them back.
func (c client) store(key string, e encryption, parts ...[]byte) {
	c.t.Helper()
	if len(parts) > 1 {
		c.storeInParts(key, e, parts)
	} else {
		must(c.t, errorOf(c.PutObject(c.t.Context(), &s3.PutObjectInput{
			Bucket: new(bucket), Key: &key, Body: bytes.NewReader(parts[0]),
			ServerSideEncryption: e.server, SSECustomerAlgorithm: e.algorithm, SSECustomerKey: e.key, SSECustomerKeyMD5: e.digest,
		})))
	}
	object, err := c.GetObject(c.t.Context(), &s3.GetObjectInput{
		Bucket: new(bucket), Key: &key, SSECustomerAlgorithm: e.algorithm, SSECustomerKey: e.key, SSECustomerKeyMD5: e.digest,
	})
	must(c.t, err)
	defer object.Body.Close()
	if got, err := io.ReadAll(object.Body); err != nil || !bytes.Equal(got, slices.Concat(parts...)) {
		c.t.Fatalf("%s reads back as %d other bytes: %v", key, len(got), err)
	}
}

func (c client) storeInParts(key string, e encryption, parts [][]byte) {
	c.t.Helper()
	upload, err := c.CreateMultipartUpload(c.t.Context(), &s3.CreateMultipartUploadInput{
		Bucket: new(bucket), Key: &key,
		ServerSideEncryption: e.server, SSECustomerAlgorithm: e.algorithm, SSECustomerKey: e.key, SSECustomerKeyMD5: e.digest,
	})
	must(c.t, err)
	var done types.CompletedMultipartUpload
	for i, data := range parts {
		number := new(int32(i + 1))
		part, err := c.UploadPart(c.t.Context(), &s3.UploadPartInput{
			Bucket: new(bucket), Key: &key, UploadId: upload.UploadId, PartNumber: number, Body: bytes.NewReader(data),
			SSECustomerAlgorithm: e.algorithm, SSECustomerKey: e.key, SSECustomerKeyMD5: e.digest,
		})
		must(c.t, err)
		done.Parts = append(done.Parts, types.CompletedPart{PartNumber: number, ETag: part.ETag})
	}
	must(c.t, errorOf(c.CompleteMultipartUpload(c.t.Context(), &s3.CompleteMultipartUploadInput{
		Bucket: new(bucket), Key: &key, UploadId: upload.UploadId, MultipartUpload: &done,
		SSECustomerAlgorithm: e.algorithm, SSECustomerKey: e.key, SSECustomerKeyMD5: e.digest,
	})))
}

// findIn returns the names of the needles that are in some file under dir.
func findIn(t *testing.T, dir string, needles map[string][]byte) map[string]bool {
	found := map[string]bool{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		for name, needle := range needles {
			found[name] = found[name] || bytes.Contains(content, needle)
		}
		return err
	}))
	return found
}

// The unencrypted objects are the control: all of them must be found.
func TestPlainTextAndSecretsAreInNoFile(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), seeded.Rand(t)
	s := serve(t, dir, "--log-level", "debug")
	s.withBucket()
	issued, customerKey := s.issue("root"), seeded.Bytes(random.Uint64(), 32)
	kinds := map[string]encryption{
		"plain": {}, "SSE-S3": {server: types.ServerSideEncryptionAes256},
		"SSE-KMS": {server: types.ServerSideEncryptionAwsKms}, "SSE-C": customerEncryption(customerKey),
	}
	needles := map[string][]byte{
		"the issued secret": []byte(issued.SecretKey), "the master key": []byte(masterKey),
		"the customer's key": customerKey, "the customer's key in base64": []byte(*kinds["SSE-C"].key),
	}
	for kind, e := range kinds {
		for _, sizes := range [][]int{{20}, {5000}, {8<<20 + 5000}, {5 << 20, 20}} {
			key := fmt.Sprint(kind, sizes)
			var parts [][]byte
			for i, size := range sizes {
				parts = append(parts, seeded.Bytes(random.Uint64(), size))
				needles[fmt.Sprint(key, ", the start of part ", i)] = parts[i][:20]
				needles[fmt.Sprint(key, ", the end of part ", i)] = parts[i][size-20:]
			}
			s.clientWith(issued).store(key, e, parts...)
		}
	}
	s.kill()
	must(t, os.WriteFile(filepath.Join(dir, "log"), []byte(s.stdout.String()+s.stderr.String()), 0o600))
	found := findIn(t, dir, needles)
	for _, name := range slices.Sorted(maps.Keys(needles)) {
		if found[name] != strings.HasPrefix(name, "plain") {
			t.Errorf("%s: found is %t", name, found[name])
		}
	}
}
