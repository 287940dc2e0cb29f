package rpc

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/handshake"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one that says %q", err, text)
	}
}

func TestAWrongSecretIsRefusedAndWarnedOfOnce(t *testing.T) {
	inBothModes(t, func(t *testing.T, credentials *Credentials) {
		r, wrong := newRig(t, credentials), credentialsFor("another", credentials.tls == nil)
		for range 3 {
			client := newClient(t, wrong)
			_, _, err := client.Call(t.Context(), r.direct, &Call{})
			wantError(t, err, base.ErrWrongSecret)
			_, err = client.dial(t.Context(), r.direct, forStream, slowDialTicks)
			wantError(t, err, base.ErrWrongSecret)
		}
		r.stop()
		if logs := r.logs.All(); len(logs) != 1 || !strings.Contains(logs[0].Message, "cluster secret") {
			t.Fatalf("the server logged %v", logs)
		}
	})
}

func TestTLSChecksTheKeyItself(t *testing.T) {
	// This is what one who relays another's proofs would be left with.
	relayed := &Credentials{proofKey: tlsCredentials().proofKey, tls: credentialsFor("another", false).tls}
	relayed.tls.VerifyConnection = nil
	for _, pair := range [][2]*Credentials{{tlsCredentials(), relayed}, {relayed, tlsCredentials()}} {
		if _, _, err := newClient(t, pair[0]).Call(t.Context(), newRig(t, pair[1]).direct, &Call{}); err == nil {
			t.Fatal("a peer with another key was served")
		}
	}
}

func TestModesDoNotMix(t *testing.T) {
	for _, pair := range [][2]*Credentials{{tlsCredentials(), plainCredentials()}, {plainCredentials(), tlsCredentials()}} {
		_, _, err := newClient(t, pair[0]).Call(t.Context(), newRig(t, pair[1]).direct, &Call{})
		wantError(t, err, ErrIncompatible)
		wantText(t, err, "it uses "+pair[1].mode().String())
	}
}

func TestANewerVersionIsNamed(t *testing.T) {
	r := newRig(t, tlsCredentials())
	r.proxy.Set(rpctest.Flip(func(int) bool { return true }, rpctest.ToClient, versionAt))
	err := r.call(t.Context(), Call{})
	wantError(t, err, ErrIncompatible)
	wantText(t, err, "version 5 of the protocol, newer")
}

func TestAWebServerIsNamedAsNotFlatstore(t *testing.T) {
	web := httptest.NewServer(http.NotFoundHandler())
	defer web.Close()
	client := newClient(t, tlsCredentials())
	defer client.Close()
	_, _, err := client.Call(t.Context(), web.Listener.Addr().String(), &Call{})
	wantError(t, err, ErrIncompatible)
	wantText(t, err, `began with "HTTP/1.1`)
}

func TestAChangeToAnyByteOfTheHandshakeIsRefused(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	for at := range helloBytes + handshake.ProofBytes {
		for _, way := range []rpctest.Direction{rpctest.ToServer, rpctest.ToClient} {
			r.proxy.Set(rpctest.Flip(func(int) bool { return true }, way, at))
			if _, err := r.client.dial(t.Context(), r.proxy.Address(), forSmallCalls, slowDialTicks); err == nil {
				t.Fatalf("byte %d was changed in direction %d, unnoticed", at, way)
			}
		}
	}
}

// A script is a connection whose other end has said all that it will.
type script struct {
	net.Conn
	input  io.Reader
	output bytes.Buffer
}

func (s *script) Read(buf []byte) (int, error)   { return s.input.Read(buf) }
func (s *script) Write(data []byte) (int, error) { return s.output.Write(data) }
func (s *script) Close() error                   { return nil }

func record(t *testing.T, credentials *Credentials, call Call) (sent [2][]byte) {
	r := newRig(t, credentials, realTime)
	var mu sync.Mutex
	var seen [2]bytes.Buffer
	r.proxy.Set(func(_ int, direction rpctest.Direction, _ int, data []byte) bool {
		mu.Lock()
		defer mu.Unlock()
		seen[direction].Write(data)
		return true
	})
	r.mustCall(call)
	mu.Lock()
	defer mu.Unlock()
	return [2][]byte{bytes.Clone(seen[0].Bytes()), bytes.Clone(seen[1].Bytes())}
}

func TestARecordedHandshakeCannotBeReplayed(t *testing.T) {
	sent := record(t, plainCredentials(), Call{})
	_, err := plainCredentials().accept(&script{input: bytes.NewReader(sent[rpctest.ToServer])})
	wantError(t, err, base.ErrWrongSecret)
	_, err = plainCredentials().open(&script{input: bytes.NewReader(sent[rpctest.ToClient])}, forSmallCalls)
	wantError(t, err, base.ErrWrongSecret)
}

func TestADiallersOwnProofCannotBeReflected(t *testing.T) {
	mirror := &script{}
	mirror.input = &mirror.output
	_, err := plainCredentials().open(mirror, forSmallCalls)
	wantError(t, err, base.ErrWrongSecret)
}

func TestOnlyPlainTextShowsTheCallsAndNeitherModeTheSecret(t *testing.T) {
	inBothModes(t, func(t *testing.T, credentials *Credentials) {
		for _, sent := range record(t, credentials, Call{Body: []byte("an object's name")}) {
			if shown := bytes.Contains(sent, []byte("an object's name")); shown != (credentials.tls == nil) {
				t.Errorf("the body was shown: %v", shown)
			}
			if bytes.Contains(sent, []byte("the secret")) || bytes.Contains(sent, credentials.proofKey) {
				t.Error("the secret was sent")
			}
		}
	})
}

func dialSilently(t *testing.T, address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	wantError(t, err, nil)
	t.Cleanup(func() { conn.Close() })
	wantError(t, conn.SetDeadline(time.Now().Add(testPatience)), nil)
	return conn
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Fatalf("the connection was not closed: %v", err)
	}
}

func TestStrangersGetLimitedTime(t *testing.T) {
	r := newRig(t, tlsCredentials(), func(pace *timing) { pace.handshake = 20 * time.Millisecond })
	wantClosed(t, dialSilently(t, r.direct))
}

func TestStrangersAreLimitedInNumberAndKeepNoMemberOut(t *testing.T) {
	r := newRig(t, tlsCredentials(), realTime, func(pace *timing) { pace.handshake = time.Hour })
	first := dialSilently(t, r.direct)
	for range maxStrangers {
		dialSilently(t, r.direct)
	}
	wantClosed(t, first)
	r.mustCall(Call{})
}

func TestBothEndsAgreeOnTheNewestProtocolThatTheyShare(t *testing.T) {
	for _, c := range []struct{ ours, theirs, want Protocol }{{1, 2, 1}, {2, 1, 1}, {2, 2, 2}, {2, 3, 2}} {
		ours, hello := Credentials{newest: c.ours}, (&Credentials{newest: c.theirs}).hello(forSmallCalls)
		if err := ours.checkHello(hello); err != nil || ours.agree(hello) != c.want {
			t.Errorf("%+v: they agree on %d, %v", c, ours.agree(hello), err)
		}
	}
}
