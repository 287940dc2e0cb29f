package s3xml

import (
	"io"
	"sync"
)

// A document that streams is written out each time that it has a piece's worth of text.
const (
	// ShortPieceBytes is the size of the pieces of Stream.
	ShortPieceBytes = 16 << 10
	// LongPieceBytes is that of StreamLong. It fits a page of 1,000 keys of ordinary length.
	LongPieceBytes = 512 << 10

	// stepBytes is how much text is escaped at a time. The result may be six times as long.
	stepBytes = 1 << 10
	// spareBytes is room for what is added between a piece's last check and its next.
	spareBytes = 16 << 10
)

var longPieces = sync.Pool{New: func() any { return new([LongPieceBytes]byte) }}

// Stream makes the document pass its text to w whenever it has a piece, so that its
// length costs no memory. Finish returns the rest, which for a short document is the whole.
func (d *Document) Stream(w io.Writer) { d.sink, d.pieceBytes = w, ShortPieceBytes }

// StreamLong is Stream with fewer writes and more memory.
func (d *Document) StreamLong(w io.Writer) {
	d.sink, d.pieceBytes = w, LongPieceBytes-spareBytes
	d.long, d.short = longPieces.Get().(*[LongPieceBytes]byte), d.text
	d.text = append(d.long[:0], d.text...)
}

// Err returns the error that ended the stream, after which all text is dropped.
func (d *Document) Err() error { return d.err }

func (d *Document) sendIfFull() {
	if d.sink == nil || len(d.text) < d.pieceBytes {
		return
	}
	if d.err == nil {
		_, d.err = d.sink.Write(d.text)
	}
	d.text = d.text[:0]
}
