package seal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func sealed(t *testing.T, plain []byte) (Key, []byte) {
	var out bytes.Buffer
	key, err := Seal(&out, bytes.NewReader(plain), int64(len(plain)), new(Buffer))
	if err != nil || int64(out.Len()) != Size(int64(len(plain))) {
		t.Fatalf("%d bytes became %d, %v", len(plain), out.Len(), err)
	}
	return key, out.Bytes()
}

func open(key Key, run []byte, size, offset, length int64) (plain []byte, err error) {
	start, count := Cover(size, offset, length)
	src, buf := bytes.NewReader(run[start:][:count]), new(Buffer)
	opener, err := NewOpener(key, size, offset, length)
	for err == nil {
		var more []byte
		more, err = opener.Next(src, buf)
		if len(more) == 0 {
			break
		}
		plain = append(plain, more...)
	}
	if err == nil && src.Len() > 0 {
		err = errors.New("the cover is too long")
	}
	return plain, err
}

func TestAnyRangeOpens(t *testing.T) {
	random := seeded.Rand(t)
	for _, size := range []int64{0, 1, FrameBytes - 1, FrameBytes, FrameBytes + 1, 3 * FrameBytes} {
		plain := seeded.Bytes(1, int(size))
		key, run := sealed(t, plain)
		for i := range 30 {
			offset := random.Int64N(size + 1)
			length := random.Int64N(size - offset + 1)
			if i == 0 {
				offset, length = 0, size
			}
			if got, err := open(key, run, size, offset, length); err != nil || !bytes.Equal(got, plain[offset:][:length]) {
				t.Fatalf("%d bytes at %d of %d: %v", length, offset, size, err)
			}
		}
	}
}

func TestFramesKeepTheirForm(t *testing.T) {
	plain := seeded.Bytes(1, FrameBytes+3)
	key, run := sealed(t, plain)
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCM(block)
	want := aead.Seal(nil, make([]byte, 12), plain[:FrameBytes], nil)
	want = aead.Seal(want, []byte{0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1}, plain[FrameBytes:], nil)
	if again, _ := sealed(t, plain); !bytes.Equal(run, want) || again == key {
		t.Fatal("the frames differ, or a key was used twice")
	}
}

func TestTamperingIsNoticed(t *testing.T) {
	const size = 3 * FrameBytes
	key, run := sealed(t, make([]byte, size))
	flipped := bytes.Clone(run)
	flipped[70_000] ^= 1
	swapped := slices.Concat(run[SealedFrameBytes:2*SealedFrameBytes], run[:SealedFrameBytes], run[2*SealedFrameBytes:])
	for name, try := range map[string]func() ([]byte, error){
		"a bit":       func() ([]byte, error) { return open(key, flipped, size, 0, size) },
		"the order":   func() ([]byte, error) { return open(key, swapped, size, 0, size) },
		"the end":     func() ([]byte, error) { return open(key, run, 2*FrameBytes, 0, 2*FrameBytes) },
		"another key": func() ([]byte, error) { return open(Key{1}, run, size, 0, 1) },
	} {
		if _, err := try(); !errors.Is(err, ErrForged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestASourceThatFailsIsToldFromOneThatEnds(t *testing.T) {
	// A lost connection wraps io.EOF.
	lost := fmt.Errorf("the disk hung up: %w", io.EOF)
	for cause, want := range map[error]error{lost: lost, io.EOF: io.ErrUnexpectedEOF} {
		if _, err := Seal(io.Discard, iotest.ErrReader(cause), 1, new(Buffer)); !errors.Is(err, want) {
			t.Errorf("sealing met %q, and gave %q", cause, err)
		}
		opener, _ := NewOpener(Key{}, 1, 0, 1)
		if _, err := opener.Next(iotest.ErrReader(cause), new(Buffer)); !errors.Is(err, want) {
			t.Errorf("opening met %q, and gave %q", cause, err)
		}
	}
}
