package tests

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/flatstore/flatstore/internal/admin"
)

// greyPicture returns a PNG of 200x100 pixels, which is too long to lie in its record.
func greyPicture(t *testing.T, shade uint8) []byte {
	picture := image.NewGray(image.Rect(0, 0, 200, 100))
	picture.Pix = bytes.Repeat([]byte{shade}, len(picture.Pix))
	var file bytes.Buffer
	must(t, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&file, picture))
	return file.Bytes()
}

// thumbnail follows a presigned URL, and returns the picture's size and shade, or else the whole answer.
func thumbnail(t *testing.T, gateway *server, key admin.NewKey) string {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, gateway.endpoint+"/"+bucket+"/key?width=50&height=50&X-Amz-Expires=600", nil)
	must(t, err)
	signer := aws.Credentials{AccessKeyID: key.AccessKey, SecretAccessKey: key.SecretKey}
	url, _, err := v4.NewSigner().PresignHTTP(t.Context(), signer, request, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now())
	must(t, err)
	response, err := http.Get(url)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if picture, err := png.Decode(bytes.NewReader(body)); err == nil {
		return fmt.Sprint(picture.Bounds().Max, color.GrayModel.Convert(picture.At(9, 9)))
	}
	return string(body)
}

func TestAResizedImageFollowsChangesMadeThroughAnotherGateway(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 2})
	writer, revoked, kept := c.withBucket(), c.issue("root", "--read-only"), c.issue("root", "--read-only")
	expect := func(key admin.NewKey, want string) {
		t.Helper()
		for range 2 { // The second finds whatever the first has cached.
			if got := thumbnail(t, c.gateways[1], key); !strings.Contains(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	}
	must(t, writer.put(t.Context(), "key", greyPicture(t, 10)))
	c.expectOutput("50x50 1024x768", "bucket", "resize", bucket, "--size", "50x50", "--size", "1024x768")
	c.expectRefusal("not a size", "bucket", "resize", bucket, "--size", "50")
	c.expectRefusal("--size is empty", "bucket", "resize", bucket, "--size", "")
	c.expectRefusal("not both", "bucket", "resize", bucket, "--size", "9x9", "--off")
	if got := answerTo[admin.Resizing](c.gateways[1], "bucket", "resize", bucket); !slices.Equal(got.Sizes, []string{"50x50", "1024x768"}) {
		t.Errorf("the sizes are %v", got.Sizes)
	}
	expect(revoked, "(50,25) {10}")

	must(t, writer.put(t.Context(), "key", greyPicture(t, 200)))
	expect(revoked, "(50,25) {200}")
	c.order("key", "revoke", revoked.AccessKey)
	expect(revoked, "InvalidAccessKeyId")

	c.expectOutput("resizing is off", "bucket", "resize", bucket, "--off")
	expect(kept, "(200,100) {200}")
	c.order("bucket", "resize", bucket, "--size", "50x50")
	expect(kept, "(50,25) {200}")
	must(t, writer.delete(t.Context(), "key"))
	expect(kept, "NoSuchKey")
}
