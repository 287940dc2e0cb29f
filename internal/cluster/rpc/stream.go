package rpc

import (
	"context"
	"net"
	"slices"
)

// A Stream is an authenticated connection for another protocol. Its bytes travel
// in frames, so that damage is caught in plain text too. After any error, a
// timeout included, it is good only for closing.
type Stream struct {
	net.Conn
	link *link
	// peer is nil at the listening end.
	peer *peer
	life context.Context
	end  context.CancelFunc

	frame, unread []byte
}

// OpenStream connects to a server's stream handler. It waits for one that is
// down until ctx ends. The stream is closed when the server is next found to be down.
func (c *Client) OpenStream(ctx context.Context, address string) (*Stream, error) {
	p := c.peer(address)
	if _, err := p.connect(ctx, true); err != nil {
		return nil, unreachable(address, err)
	}
	_, upContext := p.takeSpare(true)
	p.check()
	l, err := p.dialWithin(ctx, upContext, forStream)
	if err != nil {
		return nil, unreachable(address, err)
	}
	return newStream(upContext, l, p), nil
}

func newStream(parent context.Context, l *link, p *peer) *Stream {
	s := &Stream{Conn: l.socket.Conn, link: l, peer: p}
	s.life, s.end = context.WithCancel(parent)
	context.AfterFunc(s.life, l.close)
	return s
}

// Protocol returns the newest that both ends speak.
func (s *Stream) Protocol() Protocol { return s.link.protocol }

// Read implements net.Conn. Only one may run at a time.
func (s *Stream) Read(buf []byte) (int, error) {
	for len(s.unread) == 0 {
		h, err := s.link.readHeader()
		if err != nil {
			return 0, err
		}
		if h.kind != kindStream {
			return 0, h.unexpected()
		}
		if s.frame, err = s.link.readBody(h, s.frame[:0]); err != nil {
			return 0, err
		}
		s.unread = s.frame
	}
	n := copy(buf, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

// Write implements net.Conn. Only one may run at a time.
func (s *Stream) Write(data []byte) (n int, err error) {
	if s.peer != nil {
		s.peer.check()
	}
	for body := range slices.Chunk(data, smallBodyBytes) {
		if err := s.link.writeFrame(header{kind: kindStream}.describe(body, nil), body, nil); err != nil {
			return n, err
		}
		n += len(body)
	}
	return n, nil
}

// Close implements net.Conn.
func (s *Stream) Close() error {
	s.link.close()
	s.end()
	return nil
}

// CloseWith has the stream closed when ctx ends.
func (s *Stream) CloseWith(ctx context.Context) {
	stop := context.AfterFunc(ctx, s.end)
	context.AfterFunc(s.life, func() { stop() })
}
