package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/handshake"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

func TestConcurrentCallsOfEverySizeGetTheirOwnReplies(t *testing.T) {
	inBothModes(t, func(t *testing.T, credentials *Credentials) {
		r, seed := newRig(t, credentials, realTime), seeded.Seed(t)
		var callers sync.WaitGroup
		for _, bodyBytes := range []int{0, 1, partBytes, partBytes + 1, smallBodyBytes, smallBodyBytes + 1, 1 << 20} {
			for _, dataBytes := range []int{0, 1, smallDataBytes, smallDataBytes + 1, 1 << 20} {
				seed++
				body, data, into := seeded.Bytes(seed, bodyBytes), seeded.Bytes(^seed, dataBytes), make([]byte, dataBytes)
				callers.Go(func() {
					call := &Call{Class: Write, Body: body, Data: [][]byte{data[:dataBytes/2], data[dataBytes/2:]}, Into: into}
					reply, n, err := r.client.Call(t.Context(), r.direct, call)
					if err != nil || !bytes.Equal(reply, body) || !bytes.Equal(into[:n], data) {
						t.Errorf("a body of %d and data of %d came back changed, as %d and %d: %v", bodyBytes, dataBytes, len(reply), n, err)
					}
				})
			}
		}
		callers.Wait()
	})
}

func TestCallsPastALimitAreNotSent(t *testing.T) {
	r := newRig(t, plainCredentials())
	for _, call := range []Call{{Body: make([]byte, MaxRequestBytes+1)}, upload(methodEcho, 0, MaxDataBytes+1), download(methodEcho, MaxDataBytes+1)} {
		wantError(t, r.call(t.Context(), call), ErrTooLarge)
	}
	if n := r.proxy.Accepted(); n != 0 {
		t.Fatalf("%d connections were made", n)
	}
}

func TestConnectionsAreReused(t *testing.T) {
	r := newRig(t, tlsCredentials(), realTime)
	for range 5 {
		r.mustCall(upload(methodEcho, 1, smallDataBytes))
		r.mustCall(download(methodEcho, smallDataBytes))
	}
	if n := r.proxy.Accepted(); n != 1 {
		t.Fatalf("small calls took %d connections", n)
	}
	for range 5 {
		r.mustCall(upload(methodEcho, 1, smallDataBytes+1))
		r.mustCall(download(methodEcho, smallDataBytes+1))
	}
	if n := r.proxy.Accepted(); n != 2 {
		t.Fatalf("large calls, one after another, took %d connections", n-1)
	}
}

func TestSmallCallsPassAStalledTransfer(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	stalled := r.stallTransfers(rpctest.ToServer)
	large := r.start(t.Context(), upload(methodEcho, 1, MaxDataBytes))
	await(t, stalled)
	r.mustCall(upload(methodEcho, 1, smallDataBytes))
	select {
	case err := <-large:
		t.Fatalf("the small call waited for the large one to end with %v", err)
	default:
	}
}

func TestSmallCallsPassALongReply(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	begun, resume := make(chan struct{}), make(chan struct{})
	var pause sync.Once
	r.proxy.Set(func(_ int, direction rpctest.Direction, offset int, _ []byte) bool {
		if direction == rpctest.ToClient && offset > partBytes {
			pause.Do(func() { close(begun); <-resume })
		}
		return true
	})
	long := r.start(t.Context(), Call{Method: methodLong})
	await(t, begun)
	short := r.start(t.Context(), Call{Method: methodHold})
	await(t, r.entered)
	r.release <- struct{}{}
	eventually(t, "the short reply was queued", func() bool { return r.serverCalls() == 1 })
	close(resume)
	select {
	case err := <-short:
		wantError(t, err, nil)
	case err := <-long:
		t.Fatalf("the long call ended first, with %v", err)
	}
	wantError(t, await(t, long), nil)
}

func TestCancellationReachesTheHandler(t *testing.T) {
	r := newRig(t, tlsCredentials(), realTime)
	for _, call := range []Call{{Method: methodHold}, upload(methodHold, 1, 1<<20), download(methodHold, 1<<20)} {
		ctx, cancel := context.WithCancel(t.Context())
		outcome := r.start(ctx, call)
		await(t, r.entered)
		cancel()
		if err := await(t, outcome); !errors.Is(err, context.Canceled) || errors.Is(err, base.ErrUnavailable) {
			t.Fatalf("got %v", err)
		}
		await(t, r.cancelled)
	}
	r.mustCall(Call{})
}

// The race detector is what checks this.
func TestBuffersAreLeftAloneAfterACancelledCall(t *testing.T) {
	inBothModes(t, func(t *testing.T, credentials *Credentials) {
		r, seed := newRig(t, credentials, realTime), seeded.Seed(t)
		var callers sync.WaitGroup
		var cancelled atomic.Int32
		for i, size := range []int{100, smallDataBytes, smallDataBytes, 1 << 20} {
			callers.Go(func() {
				random := rand.New(rand.NewPCG(seed, uint64(i)))
				call := Call{Class: Write, Body: make([]byte, 100), Data: [][]byte{make([]byte, size)}, Into: make([]byte, size)}
				for range 100 {
					ctx, cancel := context.WithTimeout(t.Context(), 20*time.Microsecond<<random.IntN(12))
					_, _, err := r.client.Call(ctx, r.direct, &call)
					cancel()
					if errors.Is(err, context.DeadlineExceeded) {
						cancelled.Add(1)
					} else if err != nil {
						t.Error(err)
					}
					for _, buf := range [][]byte{call.Body, call.Data[0], call.Into} {
						copy(buf, buf[1:])
					}
				}
			})
		}
		callers.Wait()
		if cancelled.Load() == 0 {
			t.Fatal("no call was cancelled")
		}
		eventually(t, "the server let go of every call", func() bool { return r.serverCalls() == 0 })
	})
}

func TestACallStuckInMidTransferEndsWithItsContext(t *testing.T) {
	for way, call := range map[rpctest.Direction]Call{
		rpctest.ToServer: upload(methodEcho, 1, MaxDataBytes), rpctest.ToClient: download(methodEcho, MaxDataBytes),
	} {
		r := newRig(t, tlsCredentials(), func(pace *timing) { pace.tick = time.Hour })
		stalled := r.stallTransfers(way)
		ctx, cancel := context.WithCancel(t.Context())
		outcome := r.start(ctx, call)
		await(t, stalled)
		cancel()
		wantError(t, await(t, outcome), context.Canceled)
	}
}

func TestClosingEitherEndFailsCallsAndEndsHandlers(t *testing.T) {
	for name, closeEnd := range map[string]func(*rig){"Client": func(r *rig) { r.client.Close() }, "Server": func(r *rig) { r.stop() }} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tlsCredentials(), realTime)
			small, large := r.start(t.Context(), Call{Method: methodHold}), r.start(t.Context(), download(methodHold, 1<<20))
			await(t, r.entered)
			await(t, r.entered)
			closeEnd(r)
			if name == "Server" && len(r.cancelled) != 2 {
				t.Fatal("Serve returned before its handlers")
			}
			for _, outcome := range []<-chan error{small, large} {
				wantError(t, await(t, outcome), base.ErrUnavailable)
				await(t, r.cancelled)
			}
			wantError(t, r.call(t.Context(), Call{}), base.ErrUnavailable)
		})
	}
}

func TestAFlippedBitInAFrameIsCaughtInPlainText(t *testing.T) {
	body := []byte("the body")
	for at := range headerBytes + len(body) {
		for _, way := range []rpctest.Direction{rpctest.ToServer, rpctest.ToClient} {
			r := newRig(t, plainCredentials(), realTime)
			r.proxy.Set(rpctest.Flip(func(connection int) bool { return connection == 0 }, way, helloBytes+handshake.ProofBytes+at))
			reply, _, err := r.client.Call(t.Context(), r.proxy.Address(), &Call{Body: body})
			if err != nil || !bytes.Equal(reply, body) || r.proxy.Accepted() != 2 {
				t.Fatalf("byte %d, direction %d: got %q and %v over %d connections", at, way, reply, err, r.proxy.Accepted())
			}
		}
	}
}

func TestStreamsCarryBytesAndCatchDamage(t *testing.T) {
	inBothModes(t, func(t *testing.T, credentials *Credentials) {
		r, data := newRig(t, credentials, realTime), seeded.Bytes(1, 3*smallBodyBytes)
		r.proxy.Set(rpctest.Flip(func(int) bool { return true }, rpctest.ToClient, len(data)*3/2))
		stream, err := r.client.OpenStream(t.Context(), r.proxy.Address())
		wantError(t, err, nil)
		var writer sync.WaitGroup
		defer writer.Wait()
		defer stream.Close()
		writer.Go(func() { _, _ = stream.Write(bytes.Repeat(data, 2)) })
		echo := make([]byte, len(data))
		if _, err := io.ReadFull(stream, echo); err != nil || !bytes.Equal(echo, data) {
			t.Fatalf("the bytes came back changed: %v", err)
		}
		if _, err := io.ReadFull(stream, echo); err == nil {
			t.Fatal("a flipped bit passed")
		}
	})
}
