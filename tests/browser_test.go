//go:build clients && linux

package tests

import (
	"bytes"
	"context"
	"fmt"
	"html/template"
	"image"
	"image/color"
	"image/png"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/chromedp/chromedp"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// newBrowser starts a Chromium that resolves no name, so that it asks no local resolver either.
func newBrowser(t *testing.T) context.Context {
	ctx, stop := context.WithTimeout(context.WithoutCancel(t.Context()), 4*patience)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.DisableGPU,
		chromedp.NoSandbox, // It has none for root.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("disable-component-update", true),
	)...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	return ctx
}

// servePage is a photo backend: it signs for the page, and sees none of the bytes.
func servePage(c client) (origin string) {
	site := httptest.NewUnstartedServer(nil)
	origin = "http://" + site.Listener.Addr().String()
	ctx, signer := c.t.Context(), s3.NewPresignClient(c.Client)
	put, err := signer.PresignPutObject(ctx, &s3.PutObjectInput{Bucket: new(bucket), Key: new("put.png")})
	must(c.t, err)
	form, err := signer.PresignPostObject(ctx, &s3.PutObjectInput{Bucket: new(bucket), Key: new("posted/${filename}")}, func(options *s3.PresignPostOptions) {
		options.Conditions = []any{
			[]any{"starts-with", "$key", "posted/"}, []any{"content-length-range", 1, 10 << 20},
			map[string]string{"success_action_redirect": origin},
		}
	})
	must(c.t, err)
	form.Values["success_action_redirect"] = origin
	get := func(key string) string {
		request, err := signer.PresignGetObject(ctx, &s3.GetObjectInput{Bucket: new(bucket), Key: &key})
		must(c.t, err)
		return request.URL
	}
	var page bytes.Buffer
	must(c.t, template.Must(template.ParseFiles("testdata/upload.html")).Execute(&page, map[string]any{
		"Put": put.URL, "Form": form, "GetPut": get("put.png"), "GetPosted": get("posted/my photo.png"),
	}))
	site.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(page.Bytes()) // The browser may have left.
	})
	site.Start()
	c.t.Cleanup(site.Close)
	return origin
}

// writePhoto makes a picture of noise, but for one known pixel.
func writePhoto(t *testing.T) (path string, content []byte, shown string) {
	photo := image.NewNRGBA(image.Rect(0, 0, 640, 480))
	copy(photo.Pix, seeded.Bytes(1, len(photo.Pix)))
	photo.Set(0, 0, color.NRGBA{10, 20, 30, 255})
	var encoded bytes.Buffer
	must(t, png.Encode(&encoded, photo))
	path = filepath.Join(t.TempDir(), "my photo.png")
	must(t, os.WriteFile(path, encoded.Bytes(), 0o600))
	return path, encoded.Bytes(), "640x480 10,20,30,255"
}

func TestChromiumUploadsAndShowsAPhotoFromAnotherOrigin(t *testing.T) {
	t.Parallel()
	// Whatever its flags, Chromium looks for a route to the internet.
	if !isolated(t) {
		return
	}
	s := serve(t, t.TempDir())
	backend := s.clientWith(s.bucketKey())
	must(t, errorOf(backend.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new(bucket)})))
	origin, browser := servePage(backend), newBrowser(t)
	path, photo, shown := writePhoto(t)
	choose := func(input chromedp.CSS) chromedp.Action[chromedp.Void] {
		return chromedp.SetUploadFiles(input, []string{path})
	}
	expect := func(want string, steps ...chromedp.Action[chromedp.Void]) {
		t.Helper()
		must(t, chromedp.Do(browser, chromedp.Navigate(origin), chromedp.Steps(steps...)))
		if got, err := chromedp.Run(browser, chromedp.TextContent(chromedp.CSS("output"))); err != nil || got != want {
			t.Fatalf("the page says %q, want %q: %v", got, want, err)
		}
	}

	expect("TypeError: Failed to fetch", choose("#put"))
	expectCode(t, "NoSuchKey", "a PUT that no CORS rule allows", errorOf(backend.get(t.Context(), "put.png")))

	must(t, errorOf(s.client().PutBucketCors(t.Context(), &s3.PutBucketCorsInput{
		Bucket: new(bucket), CORSConfiguration: &types.CORSConfiguration{CORSRules: []types.CORSRule{{
			AllowedOrigins: []string{origin}, AllowedMethods: []string{"GET", "PUT"},
			AllowedHeaders: []string{"Content-Type"}, ExposeHeaders: []string{"ETag"},
		}}},
	})))
	expect(fmt.Sprintf("200 %q %s", etagOf(photo), shown), choose("#put"))
	backend.expect("put.png", photo)

	expect(fmt.Sprintf("posted/my photo.png %q %s", etagOf(photo), shown), choose("#post"), chromedp.Click(chromedp.CSS("button")))
	backend.expect("posted/my photo.png", photo)
}
