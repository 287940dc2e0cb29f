package writeonce

import (
	"fmt"
	"io"
)

// A sizedSource checks that a reader has exactly its stated size.
type sizedSource struct {
	reader io.Reader
	size   int64
	read   int64
	ended  bool
}

// next returns how much to read next, at most limit.
func (s *sizedSource) next(limit int) int {
	if s.size == UnknownSize {
		return limit
	}
	return int(min(int64(limit), s.size-s.read))
}

// fill reads until buf is full or the source ends, and returns what it read.
func (s *sizedSource) fill(buf []byte) ([]byte, error) {
	n, err := s.readFull(buf)
	if err == nil && !s.ended && s.read == s.size {
		// Read once more: a source may report a bad signature or checksum only
		// after its last byte.
		_, err = s.readFull(make([]byte, 1))
	}
	if err == nil && s.size != UnknownSize && (s.read > s.size || (s.ended && s.read < s.size)) {
		err = fmt.Errorf("the source does not end after %d bytes: %w", s.size, ErrSize)
	}
	return buf[:n], err
}

// readFull is not io.ReadFull, which drops an error that comes with the last
// bytes, and makes a source's own io.ErrUnexpectedEOF look like its end.
func (s *sizedSource) readFull(buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var more int
		more, err = s.reader.Read(buf[n:])
		n += more
	}
	s.read += int64(n)
	if err == io.EOF {
		s.ended, err = true, nil
	}
	return n, err
}
