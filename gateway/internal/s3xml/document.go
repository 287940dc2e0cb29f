// Package s3xml reads and writes the XML of S3.
//
// That is not quite XML 1.0. A key may hold control characters, which the
// standard forbids, and carriage returns, which it turns into line feeds.
// Either would name the wrong object, so both are kept here.
package s3xml

import (
	"bytes"
	"encoding/xml"
	"io"
	"strconv"
	"sync"
	"time"
)

const namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// maxPooledBytes keeps a short document from being given, and holding, the memory of a long one.
const maxPooledBytes = ShortPieceBytes + spareBytes

var documents = sync.Pool{New: func() any { return new(Document) }}

// A Document is a response that is being written.
type Document struct {
	// EncodeKeys makes Key percent-encode, as encoding-type=url asks.
	EncodeKeys bool

	root string
	text []byte

	// sink is nil unless the document streams.
	sink       io.Writer
	pieceBytes int
	err        error
	// While long backs text, short is the document's own memory.
	long  *[LongPieceBytes]byte
	short []byte
}

// New begins a document in S3's namespace.
func New(root string) *Document {
	return begin(root, ` xmlns="`+namespace+`"`)
}

// NewBare begins a document with no namespace, as S3's errors have none.
func NewBare(root string) *Document { return begin(root, "") }

// Marshal writes a struct as a whole document in S3's namespace.
func Marshal(root string, value any) ([]byte, error) {
	text := bytes.NewBufferString(xml.Header)
	err := xml.NewEncoder(text).EncodeElement(value, xml.StartElement{Name: xml.Name{Space: namespace, Local: root}})
	return text.Bytes(), err
}

func begin(root, attributes string) *Document {
	d := documents.Get().(*Document)
	*d = Document{root: root, text: append(d.text[:0], `<?xml version="1.0" encoding="UTF-8"?>`+"\n<"...)}
	d.text = append(append(append(d.text, root...), attributes...), '>')
	return d
}

// Finish closes the root element. The bytes are good until Release.
func (d *Document) Finish() []byte {
	d.Close(d.root)
	return d.text
}

// Release gives the document's memory back.
func (d *Document) Release() {
	if d.long != nil {
		longPieces.Put(d.long)
		d.text = d.short
	}
	if cap(d.text) <= maxPooledBytes {
		*d = Document{text: d.text}
		documents.Put(d)
	}
}

// Open begins an element. Attributes may follow the name.
func (d *Document) Open(name string) { d.text = append(append(append(d.text, '<'), name...), '>') }

// Close ends an element.
func (d *Document) Close(name string) {
	d.text = append(append(append(d.text, "</"...), name...), '>')
	d.sendIfFull()
}

// Content adds text to the element that is open.
func (d *Document) Content(text string) {
	for ; len(text) > stepBytes; text = text[stepBytes:] {
		d.text = appendEscaped(d.text, text[:stepBytes])
		d.sendIfFull()
	}
	d.text = appendEscaped(d.text, text)
}

// Text adds an element that holds text.
func (d *Document) Text(name, text string) {
	d.Open(name)
	d.Content(text)
	d.Close(name)
}

// Key adds an element that holds a key, or a part of one.
func (d *Document) Key(name, key string) {
	if !d.EncodeKeys {
		d.Text(name, key)
		return
	}
	d.Open(name)
	d.text = AppendPercentEncoded(d.text, key)
	d.Close(name)
}

// Int adds an element that holds a number.
func (d *Document) Int(name string, number int64) {
	d.Open(name)
	d.text = strconv.AppendInt(d.text, number, 10)
	d.Close(name)
}

// Bool adds an element that holds true or false.
func (d *Document) Bool(name string, value bool) { d.Text(name, strconv.FormatBool(value)) }

// ETag adds an entity tag, in quotes. The tag must need no escaping.
func (d *Document) ETag(tag []byte) {
	d.text = append(append(append(d.text, "<ETag>&quot;"...), tag...), "&quot;</ETag>"...)
}

// Time adds an element that holds a time, as 2006-01-02T15:04:05.000Z.
func (d *Document) Time(name string, t time.Time) {
	d.Open(name)
	// Only the standard's own layout has a fast path, and it has no milliseconds.
	d.text = t.UTC().AppendFormat(d.text, time.RFC3339)
	milli := t.Nanosecond() / int(time.Millisecond)
	d.text = append(d.text[:len(d.text)-1], '.', '0'+byte(milli/100), '0'+byte(milli/10%10), '0'+byte(milli%10), 'Z')
	d.Close(name)
}
