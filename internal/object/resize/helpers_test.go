package resize

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"image"
	"image/color"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// These are what cwebp makes of paint(96, 64, "RG/BW") and, for the last, of "RG/B.".
const (
	lossyWebP = "UklGRp4AAABXRUJQVlA4IJIAAAAwBwCdASpgAEAAPm0uk0YkIqGhLUgAgA2JQQ4AMdr4f4B+JO2i8Q/ET9XeMC7Z5n4CptwLHv1kZIMJbpyh2N2lRFAA" +
		"/i8txLwD7eKTq5AOPr4tjkk6feM5HxiMFh1fbjVmI/i8C6wVZEOjlZplw1uCq7IVr6DEEkmgne7YcFSnBczEj7lXDve3V8MT3Er8OKAAAA=="
	losslessWebP    = "UklGRjoAAABXRUJQVlA4TC4AAAAvX8APAB8gEEjeHzqN+RcQFPwf3fxHZA+ASIDEk570pI0BpIj+T8BwseeCjz0H"
	transparentWebP = "UklGRtAAAABXRUJQVlA4WAoAAAAQAAAAXwAAPwAAQUxQSBcAAAABDzD/ERGCTNom/k3XwvZF9H8COiGwOQBWUDggkgAAADAHAJ0BKmAAQAA+bS6TRiQi" +
		"oaEtSACADYlBDgAx2vh/gH4k7aLxD8RP1d4wLtnmfgKm3Ase/WRkgwlunKHY3aVEUAD+Ly3EvAPt4pOrkA4+vi2OSTp94zkfGIwWHV9uNWYj+LwLrBVkQ6OVmmXDW4KrshWvoMQSSaCd7thwVKcFzMSPuVcO97dXwxPcSvw4oAAA"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func embedded(text string) []byte { return must(base64.StdEncoding.DecodeString(text)) }

func colourOf(letter byte) color.NRGBA {
	return map[byte]color.NRGBA{
		'R': {255, 0, 0, 255}, 'G': {0, 255, 0, 255}, 'B': {0, 0, 255, 255}, 'W': {255, 255, 255, 255}, '.': {0, 255, 0, 0},
	}[letter]
}

// paint returns a grid of colours, given as rows of letters with slashes between.
func paint(width, height int, grid string) *image.NRGBA {
	rows, picture := strings.Split(grid, "/"), image.NewNRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		row := rows[y*len(rows)/height]
		for x := range width {
			picture.SetNRGBA(x, y, colourOf(row[x*len(row)/width]))
		}
	}
	return picture
}

func noise(width, height int) *image.NRGBA {
	picture := image.NewNRGBA(image.Rect(0, 0, width, height))
	must(rand.NewChaCha8([32]byte{}).Read(picture.Pix))
	return picture
}

// expect checks a result's format and size, and the middle of each cell of a grid.
func expect(t *testing.T, result []byte, format Format, size Size, grid string) {
	t.Helper()
	picture, name, err := image.Decode(bytes.NewReader(result))
	if err != nil {
		t.Fatal(err)
	}
	if got := picture.Bounds().Size(); name != string(format) || ContentType(result) != "image/"+name || got != image.Pt(size.Width, size.Height) {
		t.Fatalf("got a %s of %v as %s, want a %s of %s", name, got, ContentType(result), format, size)
	}
	rows := strings.Split(grid, "/")
	for y, row := range rows {
		for x := range row {
			got := picture.At((2*x+1)*size.Width/(2*len(row)), (2*y+1)*size.Height/(2*len(rows)))
			if distance(got, colourOf(row[x])) > 10 {
				t.Errorf("cell %d,%d of %s is %v", x, y, grid, color.RGBAModel.Convert(got))
			}
		}
	}
}

func distance(a, b color.Color) (most uint8) {
	p, q := color.RGBAModel.Convert(a).(color.RGBA), color.RGBAModel.Convert(b).(color.RGBA)
	for _, pair := range [][2]uint8{{p.R, q.R}, {p.G, q.G}, {p.B, q.B}, {p.A, q.A}} {
		most = max(most, max(pair[0], pair[1])-min(pair[0], pair[1]))
	}
	return most
}

func written(write func(io.Writer) error) []byte {
	var file bytes.Buffer
	return must(&file, write(&file)).Bytes()
}

func asJPEG(picture image.Image) []byte {
	return written(func(w io.Writer) error { return jpeg.Encode(w, picture, &jpeg.Options{Quality: 95}) })
}

func asPNG(picture image.Image) []byte {
	return written(func(w io.Writer) error { return png.Encode(w, picture) })
}

// asGIF returns an animation whose frames are each of one colour, and at one place.
func asGIF(canvas image.Point, at image.Rectangle, frames string) []byte {
	animation := &gif.GIF{Config: image.Config{Width: canvas.X, Height: canvas.Y}, Delay: make([]int, len(frames))}
	for i := range frames {
		animation.Image = append(animation.Image, image.NewPaletted(at, color.Palette{colourOf(frames[i])}))
	}
	return written(func(w io.Writer) error { return gif.EncodeAll(w, animation) })
}

func pack(order binary.ByteOrder, fields ...any) (packed []byte) {
	for _, field := range fields {
		if text, ok := field.(string); ok {
			field = []byte(text)
		}
		packed = must(binary.Append(packed, order, field))
	}
	return packed
}

// exif returns a directory with a camera's make, and then the orientation.
func exif(order binary.ByteOrder, value int) []byte {
	mark := map[binary.ByteOrder]string{binary.LittleEndian: "II", binary.BigEndian: "MM"}[order]
	return pack(order, mark, uint16(42), uint32(8), uint16(2),
		uint16(0x10f), uint16(2), uint32(4), "Acme", uint16(0x112), uint16(3), uint32(1), uint16(value), uint16(0), uint32(0))
}

func segment(marker byte, body ...any) []byte {
	packed := pack(binary.BigEndian, body...)
	return pack(binary.BigEndian, "\xff", marker, uint16(len(packed)+2), packed)
}

// greyJPEG returns a picture with no detail, in components of one block each. All its codes are one zero bit.
func greyJPEG(frame byte, width, height int, components string, scans int) []byte {
	var inFrame, inScan []byte
	for _, name := range []byte(components) {
		inFrame, inScan = append(inFrame, name, 0x11, 0), append(inScan, name, 0)
	}
	count, oneCode := byte(len(components)), append([]byte{1}, make([]byte, 16)...)
	blocks := min(divideUp(width, 8)*divideUp(height, 8)*len(components), 1<<18)
	scan := append(segment(startOfScan, count, inScan, "\x00\x00\x00"), make([]byte, blocks/4+1)...)
	return slices.Concat([]byte("\xff\xd8"), segment(0xdb, "\x00", bytes.Repeat([]byte{1}, 64)),
		segment(adobeSegment, "Adobe\x00\x64\x00\x00\x00\x00\x01"), segment(frame, "\x08", uint16(height), uint16(width), count, inFrame),
		segment(0xc4, "\x00", oneCode, "\x10", oneCode), bytes.Repeat(scan, scans), []byte("\xff\xd9"))
}

func pngChunk(name string, body ...any) []byte {
	named := append([]byte(name), pack(binary.BigEndian, body...)...)
	return pack(binary.BigEndian, uint32(len(named)-4), named, crc32.ChecksumIEEE(named))
}

// blackPNG returns a square picture whose rows take so many bytes in all.
func blackPNG(side uint32, depth, colour, interlace byte, rowBytes int, chunks ...[]byte) []byte {
	rows := written(func(w io.Writer) error {
		deflater := zlib.NewWriter(w)
		must(deflater.Write(make([]byte, rowBytes)))
		return deflater.Close()
	})
	return slices.Concat([]byte(pngMagic), pngChunk("IHDR", side, side, depth, colour, "\x00\x00", interlace),
		slices.Concat(chunks...), pngChunk("IDAT", rows), pngChunk("IEND"))
}

func webpChunk(name string, body []byte) []byte {
	return pack(binary.LittleEndian, name, uint32(len(body)), body, make([]byte, len(body)%2))
}

// extendedWebP puts chunks on a canvas.
func extendedWebP(width, height uint32, chunks ...[]byte) []byte {
	side := func(pixels uint32) []byte { return binary.LittleEndian.AppendUint32(nil, pixels-1)[:3] }
	canvas := webpChunk("VP8X", slices.Concat(make([]byte, 4), side(width), side(height)))
	return webpChunk("RIFF", slices.Concat([]byte("WEBP"), canvas, slices.Concat(chunks...)))
}

// blackWebPFrame returns a lossless frame whose five codes have one symbol each, so that its pixels take no bits.
func blackWebPFrame(side uint32) []byte {
	return webpChunk("VP8L", pack(binary.LittleEndian, "\x2f", side-1|(side-1)<<14, "\x88\x88\x08\x00"))
}

func originalOf(file []byte) Original {
	return Original{Bytes: int64(len(file)), Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(file)), nil }}
}

func resized(tb testing.TB, file []byte, spec Spec) []byte {
	tb.Helper()
	result, err := New(Config{}).Resize(tb.Context(), originalOf(file), spec, time.Time{})
	if err != nil {
		tb.Fatal(err)
	}
	return result
}

// allocatedBy counts for the whole process, so no test here runs in parallel.
func allocatedBy(run func()) int64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return int64(after.TotalAlloc - before.TotalAlloc)
}
