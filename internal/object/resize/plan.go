package resize

import (
	"cmp"
	"image"
)

// fixedBytes covers what depends on no size: buffers for reading, and the codecs' tables.
const fixedBytes = 2 << 20

// A plan says how to get from a picture to a result. It is in terms of the picture
// as it is stored, so that it is the small result that is turned, and not the original.
type plan struct {
	crop        image.Rectangle
	scaled      image.Point
	orientation orientation
	format      Format
}

func newPlan(found header, spec Spec) plan {
	box := found.orientation.turn(image.Pt(spec.Width, spec.Height))
	p := plan{crop: image.Rectangle{Max: found.size}, scaled: box, orientation: found.orientation, format: cmp.Or(spec.Format, found.defaultFormat)}
	switch spec.Fit {
	case Contain:
		p.scaled = largestWithin(image.Pt(min(box.X, found.size.X), min(box.Y, found.size.Y)), found.size)
	case Cover:
		kept := largestWithin(found.size, box)
		p.crop = image.Rectangle{Max: kept}.Add(found.size.Sub(kept).Div(2))
	case Fill:
	}
	return p
}

// largestWithin returns the largest size of a shape that fits in a box, and is not empty.
func largestWithin(box, shape image.Point) image.Point {
	if shape.X*box.Y > box.X*shape.Y {
		return image.Pt(box.X, max(1, (shape.Y*box.X+shape.X/2)/shape.X))
	}
	return image.Pt(max(1, (shape.X*box.Y+shape.Y/2)/shape.Y), box.Y)
}

// memoryBytes is what it takes beside decoding. The result is encoded, and then copied to fit.
func (p plan) memoryBytes() int64 {
	return fixedBytes + scaleBytes(p.crop.Size(), p.scaled) + channels*area(p.scaled) + 2*p.format.maxBytes(p.scaled)
}

func area(size image.Point) int64 { return int64(size.X) * int64(size.Y) }

func divideUp(n, by int) int { return (n + by - 1) / by }
