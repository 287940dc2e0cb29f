package resize

import (
	"context"
	"image"
	"image/draw"
)

// Scaling has two steps, and holds only a few rows at a time. Boxes of whole pixels
// are averaged, which is cheap, until the picture is under four times the size that is
// wanted. A Catmull-Rom filter does the rest, across and then down. The scalers of
// x/image/draw would hold 32 bytes for each pixel of a picture as tall as the original.
//
// Pixels are premultiplied RGBA, so that what is transparent lends its neighbours no colour.
const channels = 4

// scaleBytes is what scale allocates.
func scaleBytes(from, to image.Point) int64 {
	const sourceRows, filteredRows = 1 + 8, 1 + 4 + 4*maxTaps
	return channels*int64(sourceRows*from.X+filteredRows*to.X) + tapBytes*int64(to.X+to.Y)
}

// scale emits the rows of a part of a picture at another size, in order.
func scale(ctx context.Context, picture image.Image, crop image.Rectangle, to image.Point, emit func(y int, row []uint8)) error {
	across, down := newAxis(crop.Dx(), to.X), newAxis(crop.Dy(), to.Y)
	boxes := newShrinker(picture, crop, image.Pt(across.box, down.box))
	rowLength := channels * to.X
	// recent has the last rows that were filtered across, each at its number modulo maxTaps.
	recent := make([]int32, maxTaps*rowLength)
	slot := func(y int) []int32 { return recent[y%maxTaps*rowLength:][:rowLength] }
	sums, row, next := make([]int32, rowLength), make([]uint8, rowLength), 0
	for y, tap := range down.taps {
		if err := ctx.Err(); err != nil {
			return err
		}
		for ; next < tap.first+len(tap.weights); next++ {
			across.filter(slot(next), boxes.row(next))
		}
		clear(sums)
		for i, weight := range tap.weights {
			for x, sample := range slot(tap.first + i) {
				sums[x] += weight * sample
			}
		}
		round(row, sums)
		emit(y, row)
	}
	return nil
}

// round also cuts off the filter's overshoot, which could leave a colour above its alpha.
func round(row []uint8, sums []int32) {
	const shift = weightBits + fractionBits
	within := func(sum, most int32) int32 { return min(max((sum+1<<(shift-1))>>shift, 0), most) }
	for ; len(sums) >= channels && len(row) >= channels; row, sums = row[channels:], sums[channels:] {
		alpha := within(sums[3], 0xff)
		row[0], row[1], row[2] = uint8(within(sums[0], alpha)), uint8(within(sums[1], alpha)), uint8(within(sums[2], alpha))
		row[3] = uint8(alpha)
	}
}

// A shrinker averages boxes of pixels. Those at the right and the bottom may be smaller.
type shrinker struct {
	picture image.Image
	crop    image.Rectangle
	box     image.Point
	line    *image.RGBA
	sums    []uint64
}

func newShrinker(picture image.Image, crop image.Rectangle, box image.Point) *shrinker {
	return &shrinker{
		picture: picture, crop: crop, box: box,
		line: image.NewRGBA(image.Rect(0, 0, crop.Dx(), 1)), sums: make([]uint64, channels*divideUp(crop.Dx(), box.X)),
	}
}

// row returns a row of boxes, which is good until the next call.
func (s *shrinker) row(y int) []uint8 {
	if area(s.box) == 1 {
		return s.convert(y)
	}
	clear(s.sums)
	top := y * s.box.Y
	height := min(s.box.Y, s.crop.Dy()-top)
	for i := range height {
		s.add(s.convert(top + i))
	}
	row := s.line.Pix[:len(s.sums)]
	for i, sum := range s.sums {
		count := uint64(height * min(s.box.X, s.crop.Dx()-i/channels*s.box.X))
		row[i] = uint8((sum + count/2) / count)
	}
	return row
}

// convert returns a row of the picture, whatever its colour model.
func (s *shrinker) convert(y int) []uint8 {
	clear(s.line.Pix) // The first frame of a GIF need not cover its canvas.
	draw.Draw(s.line, s.line.Rect, s.picture, s.crop.Min.Add(image.Pt(0, y)), draw.Src)
	return s.line.Pix
}

func (s *shrinker) add(line []uint8) {
	for sums := s.sums; len(sums) >= channels; sums = sums[channels:] {
		box := line[:min(channels*s.box.X, len(line))]
		line = line[len(box):]
		r, g, b, a := sums[0], sums[1], sums[2], sums[3]
		for ; len(box) >= channels; box = box[channels:] {
			r, g, b, a = r+uint64(box[0]), g+uint64(box[1]), b+uint64(box[2]), a+uint64(box[3])
		}
		sums[0], sums[1], sums[2], sums[3] = r, g, b, a
	}
}
