package rpc

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
)

// gatherBytes is how much ciphertext goes to the kernel at once.
const gatherBytes = 256 << 10

// batches recycles the buffers in which writes are gathered, so that an idle connection holds none.
var batches = sync.Pool{New: func() any { return new([]byte) }}

func recycle(batch *[]byte) {
	*batch = (*batch)[:0]
	batches.Put(batch)
}

// A link is an authenticated connection that carries frames. One goroutine may
// read it while any number write.
type link struct {
	purpose  purpose
	protocol Protocol
	socket   *socket
	// tls is nil in plain text.
	tls *tls.Conn

	incoming [headerBytes]byte

	writing  sync.Mutex
	outgoing [headerBytes]byte
}

func newLink(conn net.Conn, use purpose, m mode) *link {
	bufferBytes := 64 << 10
	if use == forTransfers && m == modePlaintext {
		// The buffer only has to hold frame headers. Data bypasses it, and is read straight into its destination.
		bufferBytes = 1 << 10
	}
	s := &socket{Conn: conn}
	s.reader = bufio.NewReaderSize(activityReader{conn, &s.heard}, bufferBytes)
	return &link{purpose: use, socket: s}
}

// close skips TLS's close_notify, which could block. Frames carry their lengths, so truncation is noticed without it.
func (l *link) close() { l.socket.Close() }

func (l *link) read(buf []byte) (err error) {
	if l.tls != nil {
		_, err = io.ReadFull(l.tls, buf)
	} else {
		_, err = io.ReadFull(l.socket.reader, buf)
	}
	return err
}

func (l *link) readHeader() (header, error) {
	if err := l.read(l.incoming[:]); err != nil {
		return header{}, err
	}
	return parseHeader(&l.incoming)
}

// readBody appends the frame's body, verified, to buf.
func (l *link) readBody(h header, buf []byte) ([]byte, error) {
	start := len(buf)
	buf = slices.Grow(buf, h.bodyBytes)[:start+h.bodyBytes]
	if err := l.read(buf[start:]); err != nil {
		return nil, err
	}
	if checksum(buf[start:]) != h.bodySum {
		return nil, errDamaged
	}
	return buf, nil
}

// writeFrame writes a frame from where its bytes lie.
func (l *link) writeFrame(h header, body []byte, data [][]byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	pieces := append(make(net.Buffers, 0, 2+len(data)), h.append(l.outgoing[:0]))
	if len(body) > 0 {
		pieces = append(pieces, body)
	}
	pieces = append(pieces, data...)
	if l.tls != nil {
		return l.encrypt(pieces...)
	}
	_, err := pieces.WriteTo(l.socket.Conn)
	return err
}

// writeBatch writes frames that are already encoded.
func (l *link) writeBatch(frames []byte) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.tls != nil {
		return l.encrypt(frames)
	}
	_, err := l.socket.Conn.Write(frames)
	return err
}

func (l *link) encrypt(pieces ...[]byte) error {
	l.socket.gather()
	for _, piece := range pieces {
		if _, err := l.tls.Write(piece); err != nil {
			return err
		}
	}
	return l.socket.flush()
}

// A socket is the TCP connection under TLS. It gathers writes, because TLS alone
// makes a system call for each record of 16 KiB.
type socket struct {
	net.Conn
	reader *bufio.Reader
	// heard is set whenever bytes arrive, even in the middle of a frame.
	heard atomic.Bool

	// mu is needed because TLS also writes, an alert, from within a read.
	mu       sync.Mutex
	gathered *[]byte
}

func (s *socket) Read(buf []byte) (int, error) { return s.reader.Read(buf) }

func (s *socket) Write(record []byte) (n int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gathered == nil {
		return s.Conn.Write(record)
	}
	if len(*s.gathered) >= gatherBytes {
		_, err = s.Conn.Write(*s.gathered)
		*s.gathered = (*s.gathered)[:0]
	}
	*s.gathered = append(*s.gathered, record...)
	return len(record), err
}

// gather holds back writes until flush.
func (s *socket) gather() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathered = batches.Get().(*[]byte)
}

func (s *socket) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(*s.gathered)
	recycle(s.gathered)
	s.gathered = nil
	return err
}

// An activityReader wraps a reader, and sets a flag whenever bytes arrive.
type activityReader struct {
	io.Reader
	heard *atomic.Bool
}

func (e activityReader) Read(buf []byte) (int, error) {
	n, err := e.Reader.Read(buf)
	if n > 0 {
		e.heard.Store(true)
	}
	return n, err
}
