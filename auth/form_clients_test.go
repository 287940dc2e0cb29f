package auth_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/flatstore/flatstore/auth"
)

// wantClientForm checks a form that a client signed by the real clock.
func wantClientForm(t *testing.T, values map[string]string) {
	t.Helper()
	fields := http.Header{}
	for name, value := range values {
		fields.Set(name, value)
	}
	verifier := auth.NewVerifier(auth.Config{Lookup: lookup})
	form, err := verifier.VerifyForm(t.Context(), "photos", fields)
	must(t, err)
	equal(t, form.AccessKey, accessKey)
	equal(t, [2]int64{form.MinBytes, form.MaxBytes}, [2]int64{1, 1024})
	fields.Set("Key", "another")
	_, err = verifier.VerifyForm(t.Context(), "photos", fields)
	wantCode(t, err, "AccessDenied")
}

func TestFormFromAWSSDK(t *testing.T) {
	client := s3.New(s3.Options{
		Region: region, BaseEndpoint: aws.String("http://store.test"), UsePathStyle: true,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return sdkCredentials(), nil }),
	})
	input := &s3.PutObjectInput{Bucket: aws.String("photos"), Key: aws.String("é <&>.jpg")}
	signed, err := s3.NewPresignClient(client).PresignPostObject(t.Context(), input, func(o *s3.PresignPostOptions) {
		o.Conditions = []any{[]any{"content-length-range", 1, 1024}}
	})
	must(t, err)
	wantClientForm(t, signed.Values)
}

func TestFormFromMinio(t *testing.T) {
	for _, static := range []func(id, secret, token string) *credentials.Credentials{credentials.NewStaticV2, credentials.NewStaticV4} {
		client, err := minio.New("store.test", &minio.Options{Creds: static(accessKey, secret, ""), Region: region})
		must(t, err)
		policy := minio.NewPostPolicy()
		must(t, policy.SetBucket("photos"))
		must(t, policy.SetKeyStartsWith("cats/"))
		must(t, policy.SetContentType("image/png"))
		must(t, policy.SetUserMetadata("owner", "alice"))
		must(t, policy.SetContentLengthRange(1, 1024))
		must(t, policy.SetExpires(time.Now().Add(time.Hour)))
		_, values, err := client.PresignedPostPolicy(t.Context(), policy)
		must(t, err)
		wantClientForm(t, values)
	}
}

// The example of a browser's upload in the S3 documentation.
func TestFormFromDocumentation(t *testing.T) {
	const credential = accessKey + "/20151229/us-east-1/s3/aws4_request"
	const redirect = "http://sigv4examplebucket.s3.amazonaws.com/successful_upload.html"
	policy := strings.ReplaceAll(`{ "expiration": "2015-12-30T12:00:00.000Z",
  "conditions": [
    {"bucket": "sigv4examplebucket"},
    ["starts-with", "$key", "user/user1/"],
    {"acl": "public-read"},
    {"success_action_redirect": "`+redirect+`"},
    ["starts-with", "$Content-Type", "image/"],
    {"x-amz-meta-uuid": "14365123651274"},
    {"x-amz-server-side-encryption": "AES256"},
    ["starts-with", "$x-amz-meta-tag", ""],

    {"x-amz-credential": "`+credential+`"},
    {"x-amz-algorithm": "AWS4-HMAC-SHA256"},
    {"x-amz-date": "20151229T000000Z" }
  ]
}`, "\n", "\r\n")
	fields := formV4(policy, "key", "user/user1/cat.jpg", "acl", "public-read", "success_action_redirect", redirect,
		"Content-Type", "image/jpeg", "x-amz-meta-uuid", "14365123651274", "x-amz-server-side-encryption", "AES256", "x-amz-meta-tag", "")
	fields.Set("X-Amz-Credential", credential)
	fields.Set("X-Amz-Date", "20151229T000000Z")
	fields.Set("X-Amz-Signature", "8afdbf4008c03f22c2cd3cdb72e4afbb1f6a588f3255ac628749a66d7f09699e")
	_, err := verifierAt(time.Date(2015, 12, 30, 0, 0, 0, 0, time.UTC)).VerifyForm(t.Context(), "sigv4examplebucket", fields)
	must(t, err)
}
