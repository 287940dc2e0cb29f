package resize

import (
	"bufio"
	"errors"
	"fmt"
	"image"
	"image/gif"
	"io"
	"strings"
)

// The limits on an original, whatever the memory. They bound the time that it takes.
const (
	maxOriginalBytes  = 64 << 20
	maxOriginalPixels = 120_000_000
	maxOriginalSide   = 65_535
)

const chunkHeaderBytes = 8

// A header is what is known of a picture before it is decoded.
type header struct {
	size        image.Point
	orientation orientation
	// defaultFormat is the format of the result if the request names none.
	defaultFormat Format
	decode        func(*bufio.Reader) (image.Image, error)
	// decodeBytes is what decode allocates. A crafted file could make it take
	// unforeseenBytes more, which is reserved too, as far as the budget allows.
	decodeBytes, unforeseenBytes int64
}

// inspect goes by the bytes alone. A stated content type may be missing, or a lie.
func inspect(r *bufio.Reader) (header, error) {
	start, _ := r.Peek(webpHeaderBytes) // What is shorter matches nothing, or fails below.
	switch magic := string(start); {
	case strings.HasPrefix(magic, jpegMagic):
		return inspectJPEG(r)
	case strings.HasPrefix(magic, pngMagic):
		return inspectPNG(r)
	case strings.HasPrefix(magic, "GIF87a"), strings.HasPrefix(magic, "GIF89a"):
		return inspectGIF(r)
	case len(magic) == webpHeaderBytes && magic[:4] == "RIFF" && magic[8:] == "WEBP":
		return inspectWebP(r)
	}
	return header{}, errors.New("it is not a JPEG, PNG, GIF or WebP")
}

// checkSize returns the size that a file declares, unless it is past the limits.
func checkSize(width, height int64) (image.Point, error) {
	switch {
	case width == 0 || height == 0:
		return image.Point{}, errors.New("it has no pixels")
	case max(width, height) > maxOriginalSide || width*height > maxOriginalPixels:
		return image.Point{}, fmt.Errorf("%w: it has %dx%d pixels, and the limits are %d million in all and %d each way",
			ErrTooLarge, width, height, maxOriginalPixels/1_000_000, maxOriginalSide)
	}
	return image.Pt(int(width), int(height)), nil
}

// inspectGIF needs only the canvas: the decoder refuses a frame that is not within
// it before allocating, and stops after the first. It copies one that is interlaced.
func inspectGIF(r *bufio.Reader) (header, error) {
	canvas, err := gif.DecodeConfig(r)
	if err != nil {
		return header{}, err
	}
	size, err := checkSize(int64(canvas.Width), int64(canvas.Height))
	decode := func(r *bufio.Reader) (image.Image, error) { return gif.Decode(r) }
	return header{size: size, defaultFormat: PNG, decode: decode, decodeBytes: 2 * area(size)}, err
}

// nextChunk reads the eight bytes that begin a chunk of a PNG or a WebP. It stops
// before the body, of which it shows as much as the buffer holds.
func nextChunk(r *bufio.Reader, parse func([]byte) (name string, length uint32)) (name string, length int, body []byte, err error) {
	start, err := r.Peek(chunkHeaderBytes)
	if err != nil {
		return "", 0, nil, err
	}
	name, declared := parse(start)
	if declared > maxOriginalBytes {
		return "", 0, nil, io.ErrUnexpectedEOF
	}
	if _, err = r.Discard(chunkHeaderBytes); err == nil {
		body, err = r.Peek(min(int(declared), bufferBytes))
	}
	return name, int(declared), body, err
}
