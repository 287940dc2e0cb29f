package resize

import (
	"bytes"
	"fmt"
	"image"
	"image/jpeg"
	"image/png"
)

// A Format is that of a result.
type Format string

// The formats.
const (
	JPEG Format = "jpeg"
	PNG  Format = "png"
)

const jpegQuality = 85

// ContentType returns the media type of a result.
func ContentType(result []byte) string {
	if bytes.HasPrefix(result, []byte(pngMagic)) {
		return "image/png"
	}
	return "image/jpeg"
}

// maxBytes is more than noise takes, with the padding of blocks and rows.
func (f Format) maxBytes(size image.Point) int64 {
	padded := area(size.Add(image.Pt(16, 16)))
	if f == JPEG {
		return 3 * padded / 2
	}
	return channels * padded
}

// encode writes the pixels and no metadata. It may alter them.
func (f Format) encode(picture *image.RGBA) (_ []byte, err error) {
	encoded := bytes.NewBuffer(make([]byte, 0, f.maxBytes(picture.Rect.Size())))
	if f == JPEG {
		flattenOnWhite(picture)
		err = jpeg.Encode(encoded, picture, &jpeg.Options{Quality: jpegQuality})
	} else {
		err = png.Encode(encoded, picture)
	}
	if err != nil {
		return nil, fmt.Errorf("encode a %s: %w", f, err)
	}
	return bytes.Clone(encoded.Bytes()), nil
}

func flattenOnWhite(picture *image.RGBA) {
	for pixels := picture.Pix; len(pixels) >= channels; pixels = pixels[channels:] {
		// The colours are premultiplied, so the white that shows through is only added.
		white := 0xff - pixels[3]
		pixels[0], pixels[1], pixels[2], pixels[3] = pixels[0]+white, pixels[1]+white, pixels[2]+white, 0xff
	}
}
