package resize

// The arithmetic is all in integers, so that every machine gives the same bytes under one ETag.
const (
	// weightBits is the precision of the weights, and fractionBits that of a sample between the two passes.
	weightBits   = 14
	fractionBits = 6
	// maxTaps is the filter's width, 4, times the most that it is left to shrink by, and one for rounding.
	maxTaps = 4*4 + 1
	// tapBytes is the most that a tap takes, with its weights.
	tapBytes = 128
)

// An axis says how to scale in one direction.
type axis struct {
	// box is how many pixels are averaged before the filter sees them.
	box  int
	taps []tap
}

// A tap makes one pixel of a run of boxes. Its weights add up to exactly one.
type tap struct {
	first   int
	weights []int32
}

func newAxis(from, to int) axis {
	a := axis{box: max(1, from/to/2), taps: make([]tap, to)}
	// In these units every centre is a whole number: a box is boxWidth wide, and a pixel of the result 2×from.
	boxWidth := 2 * int64(a.box) * int64(to)
	reach, boxes := max(boxWidth, 2*int64(from)), int64(divideUp(from, a.box))
	for i := range a.taps {
		centre := int64(2*i+1)*int64(from) - boxWidth/2
		first, last := max(0, (centre-2*reach+boxWidth)/boxWidth), min(boxes-1, (centre+2*reach)/boxWidth)
		weights := make([]int32, last-first+1)
		for j := range weights {
			box := first + int64(j)
			pixels := min(int64(a.box), int64(from)-box*int64(a.box))
			weights[j] = int32(catmullRom(box*boxWidth-centre, reach) * pixels / int64(a.box))
		}
		normalize(weights)
		a.taps[i] = tap{int(first), weights}
	}
	return a
}

// catmullRom returns the filter's value at distance/unit.
func catmullRom(distance, unit int64) int64 {
	const one = 1 << weightBits
	switch x := max(distance, -distance) * one / unit; {
	case x < one:
		return ((3*x-5*one)*x*x/(one*one) + 2*one) / 2
	case x < 2*one:
		return (((5*one-x)*x-8*one*one)*x/(one*one) + 4*one) / 2
	}
	return 0
}

// normalize carries each weight's rounding over to the next, so that a flat colour stays as it is.
func normalize(weights []int32) {
	var total, sum, given int64
	for _, weight := range weights {
		total += int64(weight)
	}
	for i, weight := range weights {
		sum += int64(weight)
		due := sum << weightBits / total
		weights[i], given = int32(due-given), due
	}
}

// filter scales a row of boxes.
func (a axis) filter(filtered []int32, row []uint8) {
	const shift = weightBits - fractionBits
	for x, tap := range a.taps {
		var r, g, b, alpha int32
		pixels := row[channels*tap.first:]
		for i, weight := range tap.weights {
			pixel := (*[channels]uint8)(pixels[channels*i:])
			r += weight * int32(pixel[0])
			g += weight * int32(pixel[1])
			b += weight * int32(pixel[2])
			alpha += weight * int32(pixel[3])
		}
		*(*[channels]int32)(filtered[channels*x:]) = [channels]int32{r >> shift, g >> shift, b >> shift, alpha >> shift}
	}
}
