package rpc

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net"
	"sync"
	"testing"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/handshake"
)

func TestTheHeaderOfVersion1IsPinned(t *testing.T) {
	h := header{kind: kindAsk, class: Repair, method: 6, call: 7, target: 8, bodyBytes: 9, dataBytes: 10, roomBytes: 11, bodySum: 12}
	const want = "02040600" + "0000000000000007" + "0000000000000008" + "00000009" + "0000000a" + "0000000b" + "0000000c"
	if got := hex.EncodeToString(h.append(nil)[:headerSumAt]); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func FuzzHandshake(f *testing.F) {
	credentials := plainCredentials()
	f.Add(append(credentials.hello(forSmallCalls), make([]byte, handshake.ProofBytes)...))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, input []byte) {
		if _, err := credentials.accept(&script{input: bytes.NewReader(input)}); err == nil {
			t.Fatal("a dialler without the secret was accepted")
		}
		if _, err := credentials.open(&script{input: bytes.NewReader(input)}, forSmallCalls); err == nil {
			t.Fatal("a listener without the secret was accepted")
		}
	})
}

func FuzzHeader(f *testing.F) {
	f.Add(header{kind: kindRequest, bodyBytes: MaxRequestBytes, dataBytes: MaxDataBytes}.append(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		var buf [headerBytes]byte
		copy(buf[:], input)
		binary.BigEndian.PutUint32(buf[headerSumAt:], checksum(buf[:headerSumAt]))
		h, err := parseHeader(&buf)
		if err != nil {
			return
		}
		if !bytes.Equal(h.append(nil), buf[:]) || h.bodyBytes > MaxRequestBytes || max(h.dataBytes, h.roomBytes) > MaxDataBytes {
			t.Fatalf("%x was read as %+v", buf, h)
		}
	})
}

// framesOf turns every four bytes into a frame with good checksums.
func framesOf(input []byte) (frames []byte) {
	sizes := [4]int{0, 1, smallDataBytes + 1, smallBodyBytes + 1}
	for input = input[:min(len(input), 64)]; len(input) >= 4; input = input[4:] {
		body, data := make([]byte, sizes[input[2]&3]), make([]byte, sizes[input[2]>>2&3])
		h := header{kind: kind(input[0] % 12), class: Class(input[1] % 6), call: uint64(input[3] & 3), roomBytes: sizes[input[2]>>4&3]}
		frames = h.describe(body, [][]byte{data}).append(frames)
		if h.kind != kindAsk {
			frames = append(append(frames, body...), data...)
		}
	}
	return frames
}

func scriptedLink(frames []byte, transfers bool) *link {
	if transfers {
		return newLink(&script{input: bytes.NewReader(frames)}, forTransfers, modePlaintext)
	}
	return newLink(&script{input: bytes.NewReader(frames)}, forSmallCalls, modePlaintext)
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte{1, 0, 5, 1, 7, 0, 0, 1, 8, 0, 0, 0}, false)
	f.Add([]byte{2, 3, 8, 1, 1, 3, 8, 1}, true)
	f.Add([]byte{3, 0, 0, 1, 4, 0, 1, 1, 5, 0, 5, 1}, true)
	credentials := plainCredentials()
	f.Fuzz(func(t *testing.T, input []byte, transfers bool) {
		frames := framesOf(input)

		server := NewServer(ServerConfig{MemoryBytes: MinMemoryBytes, Handle: func(_ context.Context, request *Request) Reply {
			return Reply{Body: request.Body, Data: [][]byte{request.Room}}
		}})
		in := &inbound{connection: newConnection(t.Context(), scriptedLink(frames, transfers)), server: server, jobs: map[uint64]*job{}}
		in.watch.start(in.connection, server.timing, false)
		_ = in.serve()
		close(server.jobs)
		server.workers.Wait()
		if server.budgets.calls != 0 || in.watch.holds.Load() != 0 {
			t.Fatalf("%d calls and %d holds outlived the connection", server.budgets.calls, in.watch.holds.Load())
		}

		client := NewClient(credentials, zap.NewNop())
		a := &answer{into: make([]byte, 1), granted: make(chan struct{}, 1), done: make(chan struct{})}
		o := &outbound{connection: newConnection(t.Context(), scriptedLink(frames, transfers)), buffers: &client.buffers, waiting: map[uint64]*answer{1: a}}
		o.watch.start(o.connection, client.timing, true)
		o.failCalls(o.run(o.handle))
		<-a.done
		if len(a.data) > len(a.into) {
			t.Fatalf("%d bytes came for a buffer of %d", len(a.data), len(a.into))
		}
	})
}

func TestALargeRequestWithoutAGrantIsRefusedUnread(t *testing.T) {
	for _, use := range []purpose{forSmallCalls, forTransfers} {
		r := newRig(t, plainCredentials(), func(pace *timing) { pace.tick *= 1000 })
		l, err := plainCredentials().open(dialSilently(t, r.direct), use)
		wantError(t, err, nil)
		wantError(t, l.writeFrame(header{kind: kindRequest, bodyBytes: MaxRequestBytes}, nil, nil), nil)
		wantClosed(t, l.socket)
	}
}

func TestServeReportsAListenerThatWasClosedUnderIt(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	wantError(t, err, nil)
	var closer sync.WaitGroup
	defer closer.Wait()
	closer.Go(func() { listener.Close() })
	if err := NewServer(ServerConfig{}).Serve(t.Context(), listener); !errors.Is(err, net.ErrClosed) {
		t.Fatalf("got %v", err)
	}
}
