package resize

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
)

// maxResultSide is the most pixels that a result has each way.
const maxResultSide = 4096

// A Size is a box in pixels, as the viewer sees it.
type Size struct{ Width, Height int }

// ParseSize reads what String writes, and checks it.
func ParseSize(text string) (Size, error) {
	widthText, heightText, _ := strings.Cut(text, "x")
	width, widthErr := strconv.Atoi(widthText)
	height, heightErr := strconv.Atoi(heightText)
	if widthErr != nil || heightErr != nil {
		return Size{}, fmt.Errorf("%.64q is not a size such as 1024x768", text)
	}
	size := Size{width, height}
	return size, size.check()
}

func (s Size) String() string { return fmt.Sprintf("%dx%d", s.Width, s.Height) }

func (s Size) check() error {
	if min(s.Width, s.Height) < 1 || max(s.Width, s.Height) > maxResultSide {
		return fmt.Errorf("the size %s must have a width and a height from 1 to %d", s, maxResultSide)
	}
	return nil
}

// A Fit says what becomes of a picture whose shape is not the box's.
type Fit string

// The fits. Only Contain never enlarges: the others give exactly the box.
const (
	// Contain keeps the whole picture and its shape.
	Contain Fit = "contain"
	// Cover keeps its shape, and cuts off equally on two sides what sticks out.
	Cover Fit = "cover"
	// Fill keeps the whole picture, and stretches it.
	Fill Fit = "fill"
)

// A Spec says what to make of a picture.
type Spec struct {
	Size
	Fit Fit
	// Format, if it is empty, is JPEG for an original that is lossy and opaque, and otherwise PNG.
	Format Format
}

// revision must be raised by any change here that alters the bytes of a result.
const revision = 1

// Recipe returns a text that, with the original, determines every byte of the result.
// It names Go's version because the encoders are Go's, and their output is not fixed.
func (s Spec) Recipe() string {
	return fmt.Sprintf("%d %s %s %s %s", revision, runtime.Version(), s.Size, s.Fit, s.Format)
}
