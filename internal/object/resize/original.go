package resize

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
)

// bufferBytes has room for the largest segment of a JPEG.
const bufferBytes = 64 << 10

// An Original is bytes that may be a picture.
type Original struct {
	Bytes int64
	// Open must give the same bytes each time.
	Open func() (io.ReadCloser, error)
}

// read parses an original. A failure to read it is returned as it is, since
// decoders report that in words of their own, and it says nothing of the picture.
func read[Parsed any](ctx context.Context, original Original, parse func(*bufio.Reader) (Parsed, error)) (parsed Parsed, err error) {
	reader, err := original.Open()
	if err != nil {
		return parsed, err
	}
	defer reader.Close()
	source := &watchedReader{ctx: ctx, reader: reader}
	parsed, err = parse(bufio.NewReaderSize(source, bufferBytes))
	switch {
	case source.failure != nil:
		return parsed, source.failure
	case err == nil, errors.Is(err, ErrTooLarge):
		return parsed, err
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return parsed, fmt.Errorf("%w: it is cut short", ErrNotImage)
	}
	return parsed, fmt.Errorf("%w: %w", ErrNotImage, err)
}

// A watchedReader remembers why it failed, and stops a decoder whose caller has gone.
type watchedReader struct {
	ctx     context.Context
	reader  io.Reader
	failure error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	if w.failure == nil {
		w.failure = w.ctx.Err()
	}
	if w.failure != nil {
		return 0, w.failure
	}
	n, err := w.reader.Read(p)
	if err != io.EOF {
		w.failure = err
	}
	return n, err
}
