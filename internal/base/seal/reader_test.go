package seal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/iotest"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func boundarySizes() []int {
	return []int{0, 1, FrameBytes - 1, FrameBytes, FrameBytes + 1, FrameBytes + 2, 2*FrameBytes - 1, 2 * FrameBytes, 2*FrameBytes + 1}
}

// An endingReader gives its verdict once, with its last bytes or after them, and then plain io.EOF.
type endingReader struct {
	rest    []byte
	verdict error
	eager   bool
}

func (r *endingReader) Read(p []byte) (n int, err error) {
	n = copy(p, r.rest)
	r.rest = r.rest[n:]
	if n == 0 || r.eager && len(r.rest) == 0 {
		err, r.verdict = r.verdict, io.EOF
	}
	return n, err
}

func drain(t *testing.T, src io.Reader) (*Sealer, []byte, error) {
	sealer, err := NewSealer(src, new(Buffer))
	if err != nil {
		t.Fatal(err)
	}
	run, err := io.ReadAll(sealer)
	return sealer, run, err
}

func TestASealerEndsItsRunWhereverItsSourceDoes(t *testing.T) {
	keys := map[Key]bool{{}: true}
	for _, size := range boundarySizes() {
		plain := seeded.Bytes(1, size)
		for name, src := range map[string]io.Reader{
			"at once":           bytes.NewReader(plain),
			"in halves":         iotest.HalfReader(bytes.NewReader(plain)),
			"ending with bytes": &endingReader{rest: plain, verdict: io.EOF, eager: true},
		} {
			sealer, run, err := drain(t, src)
			if err != nil || int64(len(run)) != Size(int64(size)) || sealer.PlainBytes() != int64(size) || keys[sealer.Key()] {
				t.Fatalf("%d bytes %s: %d became %d, or a key was used twice: %v", size, name, sealer.PlainBytes(), len(run), err)
			}
			keys[sealer.Key()] = true
			if got, err := open(sealer.Key(), run, int64(size), 0, int64(size)); err != nil || !bytes.Equal(got, plain) {
				t.Fatalf("%d bytes %s: %v", size, name, err)
			}
		}
	}
}

func TestASealerWhoseSourceFailsYieldsNoLastFrame(t *testing.T) {
	for _, verdict := range []error{errors.New("bad signature"), io.ErrUnexpectedEOF, fmt.Errorf("the disk hung up: %w", io.EOF)} {
		for _, size := range boundarySizes() {
			for _, eager := range []bool{false, true} {
				sealer, run, err := drain(t, &endingReader{rest: make([]byte, size), verdict: verdict, eager: eager})
				if !errors.Is(err, verdict) || size > 0 && int64(len(run)) >= Size(int64(size)) {
					t.Fatalf("%q after %d bytes, eager %v: %d bytes, %v", verdict, size, eager, len(run), err)
				}
				if n, err := sealer.Read(make([]byte, 1)); n > 0 || !errors.Is(err, verdict) {
					t.Fatalf("%q after %d bytes was forgotten: %v", verdict, size, err)
				}
			}
		}
	}
}
