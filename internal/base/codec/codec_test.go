package codec

import (
	"errors"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
)

type sample struct {
	number int64
	texts  []string
}

func (s sample) encode() []byte {
	e := NewEncoder(1)
	e.Group(2, func() {
		for _, text := range s.texts {
			e.Group(1, func() { e.Text(1, text) })
		}
	})
	e.Int(1, s.number)
	return e.Record()
}

func decodeSample(record []byte) (s sample, err error) {
	d := NewDecoder(record, 1)
	for d.Next() {
		switch d.Field() {
		case 1:
			s.number = d.Int()
		case 2:
			d.Group(func() { d.Group(func() { s.texts = append(s.texts, d.Text()) }) })
		default:
			d.Unknown()
		}
	}
	return s, d.Err()
}

func TestNestedGroupsOfAnyLengthRoundTrip(t *testing.T) {
	for _, length := range []int{1, 122, 125, 126, 127, 128, 20_000} {
		long := strings.Repeat("x", length)
		got, err := decodeSample(sample{-5, []string{long, "b"}}.encode())
		if err != nil || got.number != -5 || strings.Join(got.texts, ",") != long+",b" {
			t.Errorf("length %d: %d, %d texts, %v", length, got.number, len(got.texts), err)
		}
	}
}

func TestBadRecordsAreRefused(t *testing.T) {
	for record, want := range map[string]error{
		"":              base.ErrCorrupt,
		"\x02\x08\x01":  base.ErrNewerFormat,
		"\x01\x18\x01":  base.ErrNewerFormat,
		"\x01\x08":      base.ErrCorrupt,
		"\x01\x0a\x01x": base.ErrCorrupt,
		"\x01\x10\x01":  base.ErrCorrupt,
		"\x01\x12\x05x": base.ErrCorrupt,
	} {
		if _, err := decodeSample([]byte(record)); !errors.Is(err, want) {
			t.Errorf("%q: %v, want %v", record, err, want)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add(sample{7, []string{"a", "b"}}.encode())
	f.Fuzz(func(t *testing.T, record []byte) {
		first, err := decodeSample(record)
		if err != nil {
			return
		}
		again, err := decodeSample(first.encode())
		if err != nil || again.number != first.number || strings.Join(again.texts, "") != strings.Join(first.texts, "") {
			t.Fatalf("%v became %v, %v", first, again, err)
		}
	})
}
