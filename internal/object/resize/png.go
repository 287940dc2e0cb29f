package resize

import (
	"bufio"
	"encoding/binary"
	"errors"
	"image"
	"image/png"
)

const pngMagic = "\x89PNG\r\n\x1a\n"

// The colour types that can take less than four channels.
const (
	pngGrey     = 0
	pngPaletted = 3
)

// A pngFile is what the chunks of a PNG have said so far.
type pngFile struct {
	header
	depth, colour           byte
	interlaced, transparent bool
}

// inspectPNG walks all the chunks, since some writers put EXIF after the pixels.
//
//	length (4), name (4), body, CRC (4)
func inspectPNG(r *bufio.Reader) (header, error) {
	var file pngFile
	for passed := len(pngMagic); ; {
		if _, err := r.Discard(passed); err != nil {
			return header{}, err
		}
		name, length, body, err := nextChunk(r, func(start []byte) (string, uint32) {
			return string(start[4:]), binary.BigEndian.Uint32(start)
		})
		if err != nil {
			return header{}, err
		}
		if err := file.note(name, body); err != nil {
			return header{}, err
		}
		if name == "IEND" {
			return file.finish(), nil
		}
		passed = length + 4
	}
}

func (f *pngFile) note(name string, body []byte) (err error) {
	if first := f.size == (image.Point{}); first != (name == "IHDR") || first && len(body) != 13 {
		return errors.New("its PNG header is missing, repeated or malformed")
	}
	switch name {
	case "IHDR": // width (4), height (4), depth, colour type, compression, filter, interlace
		f.depth, f.colour, f.interlaced = body[8], body[9], body[12] != 0
		f.size, err = checkSize(int64(binary.BigEndian.Uint32(body)), int64(binary.BigEndian.Uint32(body[4:])))
	case "tRNS":
		f.transparent = true
	case "eXIf":
		f.orientation = exifOrientation(body)
	}
	return err
}

func (f *pngFile) finish() header {
	pixelBytes := int64(channels)
	if f.colour == pngPaletted || f.colour == pngGrey && !f.transparent {
		pixelBytes = 1
	}
	if f.depth == 16 {
		pixelBytes *= 2
	}
	if f.interlaced {
		pixelBytes *= 2 // Each pass is a picture of its own, until it is merged.
	}
	// Each pass has two rows of its own too, and together they are under six whole ones.
	f.defaultFormat, f.decodeBytes = PNG, pixelBytes*area(f.size.Add(image.Pt(0, 3)))
	f.decode = func(r *bufio.Reader) (image.Image, error) { return png.Decode(r) }
	return f.header
}
