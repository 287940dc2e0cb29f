package resize

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/jpeg"
)

const jpegMagic = "\xff\xd8\xff"

// The markers that matter here.
const (
	baselineFrame    = 0xc0
	extendedFrame    = 0xc1
	progressiveFrame = 0xc2
	firstRestart     = 0xd0
	lastRestart      = 0xd7
	endOfImage       = 0xd9
	startOfScan      = 0xda
	exifSegment      = 0xe1
	adobeSegment     = 0xee
)

// Each scan is a pass over the whole picture, and may take only a few bytes. Encoders
// write about ten if they are progressive, and otherwise at most one for each component.
const (
	maxProgressiveScans = 32
	maxSequentialScans  = 4
)

// A jpegFile is what the segments of a JPEG have said so far.
type jpegFile struct {
	header
	progressive bool
	// converted says that the components are not luma and chroma, so the decoder copies them.
	converted bool
	samples   int64
	scans     int
}

// inspectJPEG walks all the segments, and finds them just where the decoder will.
//
//	0xff, marker, length (2, counting itself), body
func inspectJPEG(r *bufio.Reader) (header, error) {
	var file jpegFile
	if _, err := r.Discard(2); err != nil {
		return header{}, err
	}
	for {
		marker, err := nextMarker(r)
		if err != nil {
			return header{}, err
		}
		if marker == endOfImage {
			return file.finish()
		}
		body, err := readSegment(r)
		if err != nil {
			return header{}, err
		}
		if err := file.note(marker, body); err != nil {
			return header{}, err
		}
	}
}

// nextMarker passes over coded data and padding, to a marker that begins a segment or ends the image.
func nextMarker(r *bufio.Reader) (marker byte, err error) {
	for marker == 0 || marker >= firstRestart && marker <= lastRestart {
		_, err = r.ReadSlice(0xff)
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		for marker = 0xff; marker == 0xff && err == nil; {
			marker, err = r.ReadByte()
		}
		if err != nil {
			return 0, err
		}
	}
	return marker, nil
}

// readSegment returns a body that is good until the next read.
func readSegment(r *bufio.Reader) ([]byte, error) {
	segment, err := r.Peek(2)
	if err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint16(segment))
	if length < 2 {
		return nil, errors.New("a JPEG segment is shorter than its own length")
	}
	if segment, err = r.Peek(length); err != nil {
		return nil, err
	}
	_, err = r.Discard(length)
	return segment[2:], err
}

func (f *jpegFile) note(marker byte, body []byte) error {
	switch marker {
	case baselineFrame, extendedFrame, progressiveFrame:
		f.progressive = marker == progressiveFrame
		return f.noteFrame(body)
	case startOfScan:
		limit := maxSequentialScans
		if f.progressive {
			limit = maxProgressiveScans
		}
		f.scans++
		if f.scans > limit {
			return fmt.Errorf("%w: it has more than %d scans", ErrTooLarge, limit)
		}
	case exifSegment:
		if f.orientation == 0 && bytes.HasPrefix(body, []byte(exifPrefix)) {
			f.orientation = exifOrientation(body)
		}
	case adobeSegment:
		const transformAt = 11
		f.converted = f.converted || bytes.HasPrefix(body, []byte("Adobe")) && len(body) > transformAt && body[transformAt] == 0
	}
	return nil
}

// noteFrame counts the samples that the picture has, in whole blocks.
//
//	precision, height (2), width (2), count; for each component: name, sampling (across<<4 | down), table
func (f *jpegFile) noteFrame(body []byte) (err error) {
	if f.samples != 0 || len(body) < 9 || len(body) != 6+3*int(body[5]) {
		return errors.New("its JPEG frame header is repeated or malformed")
	}
	if f.size, err = checkSize(int64(binary.BigEndian.Uint16(body[3:])), int64(binary.BigEndian.Uint16(body[1:]))); err != nil {
		return err
	}
	var names []byte
	var units image.Point
	for component := body[6:]; len(component) > 0; component = component[3:] {
		blocks := image.Pt(int(component[1]>>4), int(component[1]&0xf))
		if area(blocks) == 0 {
			return errors.New("a component of its JPEG frame has no samples")
		}
		names = append(names, component[0])
		if len(names) == 1 {
			units = image.Pt(divideUp(f.size.X, 8*blocks.X), divideUp(f.size.Y, 8*blocks.Y))
		}
		f.samples += 8 * 8 * area(blocks) * area(units)
	}
	f.converted = f.converted || len(names) > 3 || string(names) == "RGB"
	return nil
}

func (f *jpegFile) finish() (header, error) {
	if f.samples == 0 {
		return header{}, errors.New("it has no baseline or progressive JPEG frame")
	}
	f.defaultFormat, f.decodeBytes = JPEG, f.samples
	f.decode = func(r *bufio.Reader) (image.Image, error) { return jpeg.Decode(r) }
	if f.progressive {
		f.decodeBytes += 4 * f.samples // Every coefficient is kept, as an int32, until the last scan.
	}
	if f.converted {
		f.decodeBytes += channels * area(f.size)
	}
	return f.header, nil
}
