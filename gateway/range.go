package gateway

import (
	"math"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// A byteRange is bytes=first-last. An end that is left out is absent.
type byteRange struct{ first, last int64 }

const absent = -1

// parseRange reads a single range. Like S3, it treats any other header as no range at all.
func parseRange(header string) (byteRange, bool) {
	spec, inBytes := strings.CutPrefix(header, "bytes=")
	firstText, lastText, hasDash := strings.Cut(strings.TrimSpace(spec), "-")
	first, firstOK := parsePosition(firstText)
	last, lastOK := parsePosition(lastText)
	if !inBytes || !hasDash || !firstOK || !lastOK {
		return byteRange{}, false
	}
	if last == absent {
		return byteRange{first, last}, first != absent
	}
	return byteRange{first, last}, first <= last
}

func parsePosition(text string) (int64, bool) {
	if !consistsOf(text, "0123456789") {
		return absent, text == ""
	}
	position, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return math.MaxInt64, true // It is past the end of any object.
	}
	return position, true
}

// within clamps the range to an object. It reports whether any byte is left.
func (r byteRange) within(size int64) (objects.Span, bool) {
	first, last := r.first, size-1
	if first == absent {
		first = max(0, size-r.last)
	} else if r.last != absent {
		last = min(last, r.last)
	}
	return objects.Span{Offset: first, Length: last - first + 1}, first < size
}

func rangeError(header string, size int64) error {
	refusal := invalidRange.errorf("The range %.64q is not within the object's %d bytes.", header, size)
	refusal.Fields = []auth.Field{
		{Name: "RangeRequested", Value: header}, {Name: "ActualObjectSize", Value: strconv.FormatInt(size, 10)},
	}
	return refusal
}

// spanOfPart returns where an object's nth part lies. Parts count from 1 with no
// gaps, whatever numbers they were uploaded under.
func spanOfPart(object *catalog.Object, n int) (objects.Span, error) {
	if n > len(object.Parts) {
		return objects.Span{}, invalidPartNumber.errorf("The object has no part %d: its last is %d.", n, len(object.Parts))
	}
	span := objects.Span{Length: object.Parts[n-1].Size}
	for _, part := range object.Parts[:n-1] {
		span.Offset += part.Size
	}
	return span, nil
}

// partAt returns the part that is exactly the span, or nil.
func partAt(object *catalog.Object, span objects.Span) *catalog.Part {
	offset := int64(0)
	for i := 0; i < len(object.Parts) && offset <= span.Offset; i++ {
		if offset == span.Offset && object.Parts[i].Size == span.Length {
			return &object.Parts[i]
		}
		offset += object.Parts[i].Size
	}
	return nil
}
