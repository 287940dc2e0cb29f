package varint

import (
	"bytes"
	"math"
	"strings"
	"testing"
)

const encoded = "\xac\x02" + "\x05" + "\x01" + "\x03key"

func readsAll(r *Reader) bool {
	return r.Uint() == 300 && r.Int() == -3 && r.Bool() && string(r.Bytes()) == "key"
}

func TestValuesHaveTheirFixedEncoding(t *testing.T) {
	if got := AppendBytes(AppendBool(AppendInt(AppendUint(nil, uint16(300)), -3), true), "key"); string(got) != encoded {
		t.Fatalf("encoded as %q", got)
	}
	r := NewReader([]byte(encoded + "rest"))
	if !readsAll(&r) || string(r.Rest()) != "rest" || r.Len() != 0 || r.Failed() {
		t.Fatalf("read wrongly: %+v", r)
	}
	for _, number := range []int64{math.MinInt64, -1, 0, math.MaxInt64} {
		r := NewReader(AppendInt(nil, number))
		if got := r.Int(); got != number {
			t.Errorf("%d came back as %d", number, got)
		}
	}
}

func TestBadInputFailsAndThenReadsAsZero(t *testing.T) {
	inputs := []string{strings.Repeat("\xff", 10) + encoded, "\xac\x02\x05\x02\x03key", "\xac\x02\x05\x01\x7fkey"}
	for length := range len(encoded) {
		inputs = append(inputs, encoded[:length])
	}
	for _, input := range inputs {
		r := NewReader([]byte(input))
		if readsAll(&r) || !r.Failed() || r.Uint() != 0 || r.Rest() != nil {
			t.Errorf("%q: %+v", input, r)
		}
	}
}

func TestAppendingToAValueLeavesTheInputAlone(t *testing.T) {
	input := []byte("\x01a\x01b")
	r := NewReader(input)
	if longer := append(r.Bytes(), 'x'); string(longer) != "ax" || !bytes.Equal(input, []byte("\x01a\x01b")) {
		t.Fatalf("%q, and the input is %q", longer, input)
	}
}
