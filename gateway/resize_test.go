package gateway_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/flatstore/flatstore/gateway"
)

const thumb = "key?width=40&height=40"

func red() color.RGBA  { return color.RGBA{R: 255, A: 255} }
func blue() color.RGBA { return color.RGBA{B: 255, A: 255} }

// picture returns a PNG of one colour, twice as wide as tall. It lies in a blob unless it is tiny.
func picture(tb testing.TB, width int, colour color.RGBA) string {
	canvas := image.NewRGBA(image.Rect(0, 0, width, width/2))
	draw.Draw(canvas, canvas.Rect, image.NewUniform(colour), image.Point{}, draw.Src)
	var file bytes.Buffer
	check(tb, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&file, canvas))
	return file.String()
}

func resizing(sizes ...string) string {
	for i, size := range sizes {
		width, height, _ := strings.Cut(size, "x")
		sizes[i] = element("Size", element("Width", width), element("Height", height))
	}
	return element("ResizeConfiguration", sizes...)
}

func startResizing(t *testing.T) callers {
	c := startCallersWith(t, setup{gateway: gateway.Config{ResizeCacheBytes: mebibyte}})
	c.alice.configure("resize", resizing("40x40", "10x30"))
	return c
}

// shows checks that the reply is a picture, described as in "png 40x20", of about that colour.
func (r reply) shows(description string, want color.RGBA) reply {
	r.tb.Helper()
	decoded, format, err := image.Decode(strings.NewReader(r.is(200).body))
	check(r.tb, err)
	equal(r.tb, r.what, fmt.Sprintf("%s %dx%d", format, decoded.Bounds().Dx(), decoded.Bounds().Dy()), description)
	got := color.RGBAModel.Convert(decoded.At(1, 1)).(color.RGBA)
	equal(r.tb, r.what+": colour", [...]uint8{got.R / 8, got.G / 8, got.B / 8}, [...]uint8{want.R / 8, want.G / 8, want.B / 8})
	return r.has("Content-Type: image/" + format)
}

func TestResizedImageHasItsOwnHeaders(t *testing.T) {
	f, original := startResizing(t).alice, picture(t, 200, red())
	tags := map[string]bool{f.put("key", original, "Content-Type: text/html", "Content-Encoding: identity", "Cache-Control: max-age=9",
		"Content-Disposition: attachment", "x-amz-meta-md5: original"): true}
	for path, description := range map[string]string{
		thumb: "png 40x20", thumb + "&fit=cover": "png 40x40", thumb + "&fit=fill": "png 40x40",
		thumb + "&format=jpeg": "jpeg 40x20", "key?width=10&height=30&v=2": "png 10x5",
	} {
		got := f.get(path, "x-amz-checksum-mode: ENABLED").shows(description, red()).has("Cache-Control: max-age=9",
			"Content-Encoding: ", "Content-Disposition: ", "x-amz-meta-md5: ", "x-amz-checksum-crc64nvme: ", "x-amz-checksum-type: ")
		tag := got.header.Get("ETag")
		equal(t, path+" repeats an ETag", tags[tag], false)
		tags[tag] = true
		f.do("HEAD", "/photos/"+path, "").is(200).has("ETag: "+tag, "Content-Type: "+got.header.Get("Content-Type"), fmt.Sprint("Content-Length: ", len(got.body)))
	}
	f.get(thumb+"&response-content-type=a/b&response-content-disposition=inline").is(200).has("Content-Type: a/b", "Content-Disposition: inline")
	f.get("key?v=2").is(200).holds(original)
}

func TestResizedImageTakesConditionsAndRanges(t *testing.T) {
	c := startResizing(t)
	f, originalTag := c.alice, c.alice.put("key", picture(t, 200, red()))
	whole := f.get(thumb).is(200)
	tag, size := whole.header.Get("ETag"), len(whole.body)
	f.get(thumb, "If-Match: "+tag).is(200).holds(whole.body)
	f.get(thumb, "If-Match: "+originalTag).fails(412, "PreconditionFailed")
	f.get(thumb, "If-None-Match: "+originalTag).is(200)
	f.get("key", "If-None-Match: "+tag).is(200)
	f.get(thumb, "Range: bytes=5-9", "If-Range: "+tag).is(206).holds(whole.body[5:10]).has(fmt.Sprint("Content-Range: bytes 5-9/", size))
	f.get(thumb, "Range: bytes=5-9", "If-Range: "+originalTag).is(200).holds(whole.body)
	f.get(thumb, fmt.Sprintf("Range: bytes=%d-", size)).fails(416, "InvalidRange")

	other := serve(t, f.node, setup{})
	other.get(thumb, "If-None-Match: "+tag).is(304).has("ETag: " + tag)
	equal(t, "images made for a 304", other.server.ImageMisses(), 0)
	other.get(thumb).is(200).holds(whole.body).has("ETag: " + tag)
	equal(t, "images made for many requests", f.server.ImageMisses(), 1)
}

func TestResizedImageIsNeverStale(t *testing.T) {
	c := startResizing(t)
	f := c.alice
	for name, write := range map[string]func(color.RGBA){
		"in a blob":   func(colour color.RGBA) { f.put("key", picture(t, 200, colour)) },
		"in a record": func(colour color.RGBA) { f.put("key", picture(t, 8, colour)) },
		"in parts":    func(colour color.RGBA) { f.upload("key").add(1, picture(t, 200, colour)).complete().is(200) },
		"encrypted":   func(colour color.RGBA) { f.put("key", picture(t, 8, colour), "x-amz-server-side-encryption: AES256") },
	} {
		t.Log(name)
		write(red())
		tag := f.get(thumb+"&fit=fill").shows("png 40x40", red()).header.Get("ETag")
		write(blue())
		f.get(thumb+"&fit=fill", "If-None-Match: "+tag).shows("png 40x40", blue())
		f.do("DELETE", "/photos/key", "").is(204)
		f.get(thumb+"&fit=fill").fails(404, "NoSuchKey")
	}

	f.configure("versioning", versioning("Enabled"))
	first, latest := f.do("PUT", "/photos/key", picture(t, 200, red())).version(), picture(t, 200, blue())
	f.put("key", latest)
	f.get(thumb+"&versionId="+first).shows("png 40x20", red()).has("x-amz-version-id: " + first)
	tag := f.get(thumb).shows("png 40x20", blue()).header.Get("ETag")
	f.do("DELETE", "/photos/key?versionId="+first, "").is(204)
	f.get(thumb+"&versionId="+first).fails(404, "NoSuchVersion")

	f.configure("resize", resizing("10x30"))
	f.get(thumb, "If-None-Match: "+tag).fails(400, "InvalidArgument")
	f.do("DELETE", "/photos?resize", "").is(204)
	f.get(thumb, "If-None-Match: "+tag).is(200).holds(latest)
}

func TestResizedImageNeedsTheOriginalsRights(t *testing.T) {
	c := startResizing(t)
	c.alice.put("key", picture(t, 200, red()))
	tag := c.root.allowedOnly("GetObject").get(thumb).is(200).header.Get("ETag")
	for _, caller := range []*fixture{c.bob, c.nobody, c.root.allowedAllBut("GetObject")} {
		caller.get(thumb).denied()
		caller.get(thumb, "If-None-Match: "+tag).denied()
		caller.get("key?width=1&height=1").denied()
	}
	c.alice.setPolicy(allow("*", "GetObject", "*"))
	c.nobody.get(thumb).shows("png 40x20", red())
	c.alice.do("DELETE", "/photos?policy", "").is(204)
	c.nobody.get(thumb).denied()

	c.alice.put("key", picture(t, 200, blue()), withCustomerKey(customerKey)...)
	c.alice.get(thumb, withCustomerKey(customerKey)...).shows("png 40x20", blue())
	c.alice.get(thumb).fails(400, "InvalidRequest")
	c.alice.get(thumb, withCustomerKey(strings.Repeat("k", 32))...).fails(400, "InvalidArgument")
}

func TestSignatureCoversTheResizeParameters(t *testing.T) {
	f := startResizing(t).root
	f.put("key", picture(t, 200, red()))
	unsigned := f.request("GET", "/photos/"+thumb+"&X-Amz-Expires=600", "")
	clear(unsigned.Header)
	url, _, err := v4.NewSigner().PresignHTTP(t.Context(), f.key, unsigned, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now())
	check(t, err)
	f.presigned("GET", url, "").shows("png 40x20", red())
	for _, altered := range []string{url + "&fit=cover", strings.NewReplacer("&width=40", "", "&height=40", "").Replace(url)} {
		f.presigned("GET", altered, "").fails(403, "SignatureDoesNotMatch")
	}
	f.send(signer.PreSignV2(*f.request("GET", "/photos/"+thumb, ""), accessKey, secretKey, 60, false)).denied().mentions("V2 cannot cover")
}

func TestResizeParametersAreLabelsUntilTheBucketSaysOtherwise(t *testing.T) {
	f := start(t)
	f.put("key", "text")
	f.get(thumb + "&width=wide&fit=any&format=webp").is(200).holds("text")
	f.get("key?width").fails(501, "NotImplemented")
	f.configure("resize", resizing("40x40"))
	f.get("key?tagging&width=1").is(200)
	f.do("PUT", "/photos/"+thumb, "other").fails(501, "NotImplemented")
	for path, says := range map[string]string{
		"key?width=41&height=40": "[40x40]", "key?width=40": "[40x40]", "key?format=png": "[40x40]", "key?width=&height=": "[40x40]",
		thumb + "&width=40": "more than once", thumb + "&fit=crop": "[contain cover fill]", thumb + "&format=webp": "[jpeg png]",
	} {
		f.get(path).fails(400, "InvalidArgument").mentions(says)
	}
	f.get(thumb+"&partNumber=1").fails(400, "InvalidRequest")
}

func TestWhatCannotBeResizedIsRefusedAndNotReadAgain(t *testing.T) {
	f, whole := startResizing(t).alice, picture(t, 200, red())
	bomb := []byte(picture(t, 2, red()))
	binary.BigEndian.PutUint64(bomb[16:], 50_000<<32|50_000)
	binary.BigEndian.PutUint32(bomb[29:], crc32.ChecksumIEEE(bomb[12:29]))
	for file, want := range map[string][2]string{
		"": {"InvalidImage", "not a JPEG"}, "<html>": {"InvalidImage", "not a JPEG"}, whole[:5000]: {"InvalidImage", "cut short"},
		string(bomb): {"ImageTooLarge", "50000x50000 pixels"},
	} {
		f.put("key", file, "Content-Type: image/png")
		f.get(thumb).fails(400, want[0]).mentions(want[1]).has("ETag: ")
		release := f.server.OccupyResizer(t.Context())
		f.get(thumb).fails(400, want[0])
		release()
	}
	f.put("key", whole)
	f.get(thumb).shows("png 40x20", red())
}

func TestABusyResizerSlowsDownOnlyWhatItHasNotMade(t *testing.T) {
	f := startWith(t, setup{gateway: gateway.Config{ResizeCacheBytes: mebibyte}, tune: func(s *gateway.Server) { s.SetResizeWait(0) }})
	f.configure("resize", resizing("40x40"))
	f.put("key", picture(t, 200, red()))
	f.get(thumb).is(200)
	release := f.server.OccupyResizer(t.Context())
	f.get(thumb+"&fit=cover").fails(503, "SlowDown")
	f.get(thumb).is(200)
	f.get("key").is(200)
	release()
	f.get(thumb + "&fit=cover").is(200)
}

func TestResizeConfiguration(t *testing.T) {
	f := start(t)
	f.do("GET", "/photos?resize", "").fails(404, "NoSuchConfiguration")
	f.configure("resize", resizing("1x4096", "200x100"))
	var many []string
	for i := range 33 {
		many = append(many, fmt.Sprint(i+1, "x1"))
	}
	for document, code := range map[string]string{
		resizing(): "InvalidArgument", resizing(many...): "InvalidArgument", resizing("0x1"): "InvalidArgument",
		resizing("1x4097"): "InvalidArgument", resizing("2x2", "2x2"): "InvalidArgument", resizing("widex1"): "MalformedXML",
		element("ResizeConfiguration/Quality", "9"): "MalformedXML", element("Other"): "MalformedXML",
	} {
		f.do("PUT", "/photos?resize", document).fails(400, code)
	}
	f.do("GET", "/photos?resize", "").is(200).lists("Width", "1", "200").lists("Height", "4096", "100")
	f.do("DELETE", "/photos?resize", "").is(204)
	f.do("GET", "/photos?resize", "").is(404)
}

func TestResizeMemoryIsTheConfigurations(t *testing.T) {
	f := startWith(t, setup{gateway: gateway.Config{ResizeMemoryBytes: 8 * mebibyte}})
	f.configure("resize", resizing("40x40", "2000x2000"))
	f.put("key", picture(t, 200, red()))
	f.get("key?width=2000&height=2000&fit=fill").fails(400, "ImageTooLarge").mentions("the limit is 8 MiB")
	f.get(thumb + "&fit=fill").is(200)
	for _, spoil := range []func(*gateway.Config){
		func(c *gateway.Config) { c.ResizeMemoryBytes = mebibyte },
		func(c *gateway.Config) { c.ResizeCacheBytes = -1 },
		func(c *gateway.Config) { c.ResizeWorkers = -1 },
	} {
		config := f.config
		spoil(&config)
		_, err := gateway.New(config)
		equal(t, fmt.Sprint(err), strings.Contains(fmt.Sprint(err), "resiz"), true)
	}
}
