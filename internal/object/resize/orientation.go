package resize

import (
	"bytes"
	"encoding/binary"
	"image"
)

const exifPrefix = "Exif\x00\x00"

// An orientation is EXIF's, which says where the stored picture's first row and
// first column belong. Zero is none, and is taken for 1.
//
//	1 top, left    2 top, right    3 bottom, right    4 bottom, left
//	5 left, top    6 right, top    7 right, bottom    8 left, bottom
type orientation uint8

// exifOrientation takes metadata that it cannot read for none, as viewers do.
//
//	"II" or "MM", 42 (2), offset of the directory (4)
//	there: count (2); for each entry: tag (2), type (2), count (4), value (4)
func exifOrientation(exif []byte) orientation {
	const orientationTag, shortType, entryBytes = 0x112, 3, 12
	exif = bytes.TrimPrefix(exif, []byte(exifPrefix))
	var order binary.ByteOrder
	switch {
	case len(exif) < 8:
		return 0
	case string(exif[:4]) == "II*\x00":
		order = binary.LittleEndian
	case string(exif[:4]) == "MM\x00*":
		order = binary.BigEndian
	default:
		return 0
	}
	offset := int64(order.Uint32(exif[4:]))
	if offset+2 > int64(len(exif)) {
		return 0
	}
	entries := exif[offset+2:]
	for i := range min(int(order.Uint16(exif[offset:])), len(entries)/entryBytes) {
		entry := entries[i*entryBytes:]
		if value := order.Uint16(entry[8:]); order.Uint16(entry) == orientationTag && order.Uint16(entry[2:]) == shortType && value <= 8 {
			return orientation(value)
		}
	}
	return 0
}

func (o orientation) swapsSides() bool { return o >= 5 }

// turn takes a size from the stored picture's terms to the viewer's, or back.
func (o orientation) turn(size image.Point) image.Point {
	if o.swapsSides() {
		return image.Pt(size.Y, size.X)
	}
	return size
}

// writerTo returns what puts a row of the stored picture where it belongs in an upright one.
func (o orientation) writerTo(upright *image.RGBA) func(y int, row []uint8) {
	var first image.Point
	xStep, yStep := channels, upright.Stride
	if o == 2 || o == 3 || o == 6 || o == 7 {
		first.X, xStep = upright.Rect.Dx()-1, -xStep
	}
	if o == 3 || o == 4 || o == 7 || o == 8 {
		first.Y, yStep = upright.Rect.Dy()-1, -yStep
	}
	if o.swapsSides() {
		xStep, yStep = yStep, xStep
	}
	return func(y int, row []uint8) {
		for at := upright.PixOffset(first.X, first.Y) + y*yStep; len(row) > 0; at, row = at+xStep, row[channels:] {
			*(*[channels]uint8)(upright.Pix[at:]) = [channels]uint8(row)
		}
	}
}
