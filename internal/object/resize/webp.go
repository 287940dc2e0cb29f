package resize

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"image"

	"golang.org/x/image/vp8"
	"golang.org/x/image/vp8l"
	"golang.org/x/image/webp"
)

const webpHeaderBytes = 12

// A lossless stream has groups of Huffman tables, and only decoding it tells how many.
// Encoders write a few small ones. These are the decoder's bounds.
const (
	maxHuffmanGroups     = 2600
	maxHuffmanGroupBytes = 56 << 10
	// maxHuffmanExpansion is how many bytes of tables one byte of the stream can describe.
	maxHuffmanExpansion = 4 << 10
	// losslessPixelBytes covers the pixels, a packed copy of them, and the transforms' own pictures.
	losslessPixelBytes = 7
)

// A webpFile is what the chunks of a WebP have said so far.
type webpFile struct {
	header
	hasFrame bool
}

// inspectWebP walks all the chunks, since EXIF comes after the pixels.
//
//	"RIFF", length of the rest (4), "WEBP"; for each chunk: name (4), length (4), body, padding to an even length
func inspectWebP(r *bufio.Reader) (header, error) {
	start, err := r.Peek(webpHeaderBytes)
	if err != nil {
		return header{}, err
	}
	file := webpFile{header: header{defaultFormat: JPEG, decode: decodeWebP}}
	left := int64(binary.LittleEndian.Uint32(start[4:])) + chunkHeaderBytes
	for passed := webpHeaderBytes; left > int64(passed); {
		if _, err := r.Discard(passed); err != nil {
			return header{}, err
		}
		name, length, body, err := nextChunk(r, func(start []byte) (string, uint32) {
			return string(start[:4]), binary.LittleEndian.Uint32(start[4:])
		})
		if err != nil {
			return header{}, err
		}
		if err := file.note(name, length, body); err != nil {
			return header{}, err
		}
		left, passed = left-int64(passed)-chunkHeaderBytes, length+length%2
	}
	if !file.hasFrame {
		return header{}, errors.New("it has no WebP frame")
	}
	return file.header, nil
}

func (f *webpFile) note(name string, length int, body []byte) error {
	switch name {
	case "VP8X": // flags (4), width less one (3), height less one (3)
		if len(body) != 10 {
			return errors.New("its WebP header is malformed")
		}
		side := func(b []byte) int { return 1 + int(b[0]) + int(b[1])<<8 + int(b[2])<<16 }
		return f.noteSize(side(body[4:]), side(body[7:]))
	case "ANIM", "ANMF":
		return errors.New("it is an animated WebP")
	case "ALPH":
		f.defaultFormat = PNG
		f.decodeBytes += area(f.size)
		if len(body) > 0 && body[0]&3 != 0 {
			f.noteLossless(length)
		}
	case "VP8 ":
		return f.noteLossyFrame(length, body)
	case "VP8L":
		frame, err := vp8l.DecodeConfig(bytes.NewReader(body))
		if err != nil {
			return err
		}
		err = f.noteSize(frame.Width, frame.Height)
		f.defaultFormat, f.hasFrame = PNG, true
		f.noteLossless(length)
		return err
	case "EXIF":
		f.orientation = exifOrientation(body)
	}
	return nil
}

// noteSize holds the canvas and the frame to one size, so that neither can hide behind the other.
func (f *webpFile) noteSize(width, height int) (err error) {
	if f.size != (image.Point{}) && f.size != image.Pt(width, height) {
		return errors.New("its WebP frame is not the size of its canvas")
	}
	f.size, err = checkSize(int64(width), int64(height))
	return err
}

func (f *webpFile) noteLossyFrame(length int, body []byte) error {
	decoder := vp8.NewDecoder()
	decoder.Init(bytes.NewReader(body), len(body))
	frame, err := decoder.DecodeFrameHeader()
	if err != nil {
		return err
	}
	// The decoder holds the whole chunk, and 384 samples and a filter's settings for each macroblock.
	f.decodeBytes += int64(length) + 400*area(image.Pt(divideUp(frame.Width, 16), divideUp(frame.Height, 16)))
	f.hasFrame = true
	return f.noteSize(frame.Width, frame.Height)
}

func (f *webpFile) noteLossless(length int) {
	groups := min(maxHuffmanGroups, area(image.Pt(divideUp(f.size.X, 4), divideUp(f.size.Y, 4))))
	f.decodeBytes += losslessPixelBytes * area(f.size)
	f.unforeseenBytes += min(groups*maxHuffmanGroupBytes, int64(length)*maxHuffmanExpansion)
}

func decodeWebP(r *bufio.Reader) (image.Image, error) {
	decoded, err := webp.Decode(r)
	switch lossy := decoded.(type) {
	case *image.YCbCr:
		widenRange(lossy)
	case *image.NYCbCrA:
		widenRange(&lossy.YCbCr)
	}
	return decoded, err
}

// widenRange takes samples from video's range, which the decoder leaves them in,
// to JPEG's, which image.YCbCr takes them to be in. Otherwise black and white come out grey.
func widenRange(picture *image.YCbCr) {
	var luma, chroma [256]uint8
	for i := range 256 {
		luma[i] = uint8(min(max((i-16)*255+219/2, 0)/219, 255))
		chroma[i] = uint8(min(max((i-128)*255+128*224+224/2, 0)/224, 255))
	}
	for i, sample := range picture.Y {
		picture.Y[i] = luma[sample]
	}
	for i := range picture.Cb {
		picture.Cb[i], picture.Cr[i] = chroma[picture.Cb[i]], chroma[picture.Cr[i]]
	}
}
