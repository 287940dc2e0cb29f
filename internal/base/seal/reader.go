package seal

import (
	"crypto/rand"
	"io"
)

// A Sealer reads plain text of any length, and yields it sealed under a fresh key.
// It yields the last frame only after its source has ended with io.EOF.
type Sealer struct {
	key    Key
	src    io.Reader
	frames frames
	buf    *Buffer
	// ahead is the first byte of the next frame, which showed that the last was not the end.
	ahead  []byte
	ended  bool
	number int64
	sealed []byte
	err    error
}

// NewSealer starts on src. It uses buf until it has returned an error or io.EOF.
func NewSealer(src io.Reader, buf *Buffer) (s *Sealer, err error) {
	s = &Sealer{src: src, buf: buf}
	rand.Read(s.key[:])
	s.frames, err = newFrames(s.key, 0)
	return s, err
}

// Key returns the key that opens the run.
func (s *Sealer) Key() Key { return s.key }

// PlainBytes returns how much has been read from the source.
func (s *Sealer) PlainBytes() int64 { return s.frames.size }

func (s *Sealer) Read(p []byte) (int, error) {
	if len(s.sealed) == 0 && s.err == nil {
		s.err = s.next()
	}
	if len(s.sealed) == 0 {
		return 0, s.err
	}
	n := copy(p, s.sealed)
	s.sealed = s.sealed[n:]
	return n, nil
}

func (s *Sealer) next() error {
	filled := copy(s.buf[:], s.ahead)
	for filled <= FrameBytes && !s.ended {
		n, err := s.src.Read(s.buf[filled : FrameBytes+1])
		// A source's error that wraps io.EOF is not its end.
		s.ended = err == io.EOF
		if err != nil && !s.ended {
			return err
		}
		filled, s.frames.size = filled+n, s.frames.size+int64(n)
	}
	if filled == 0 {
		return io.EOF
	}
	s.ahead = s.ahead[:0]
	if filled > FrameBytes {
		s.ahead, filled = append(s.ahead, s.buf[FrameBytes]), FrameBytes
	}
	s.sealed = s.frames.aead.Seal(s.buf[:0], s.frames.nonceOf(s.number), s.buf[:filled], nil)
	s.number++
	return nil
}
