package rpc

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

func (r *rig) shared() *outbound {
	p := r.client.peer(r.proxy.Address())
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.shared
}

func (r *rig) knownDown() bool {
	p := r.client.peer(r.proxy.Address())
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.down != nil
}

func TestAPeerThatIsCutOffFailsItsCallsUntilItReturns(t *testing.T) {
	for name, directions := range map[string][]rpctest.Direction{
		"Frozen": {rpctest.ToServer, rpctest.ToClient}, "Deaf": {rpctest.ToServer}, "Mute": {rpctest.ToClient},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tlsCredentials())
			var outcomes []<-chan error
			for _, call := range []Call{{Method: methodHold}, upload(methodHold, 1, 1<<17), download(methodHold, 1<<17)} {
				outcomes = append(outcomes, r.start(t.Context(), call))
				await(t, r.entered)
			}
			stream, err := r.client.OpenStream(t.Context(), r.proxy.Address())
			wantError(t, err, nil)
			r.proxy.Cut(directions...)
			for _, outcome := range outcomes {
				wantError(t, await(t, outcome), base.ErrUnavailable)
				await(t, r.cancelled)
			}
			await(t, stream.life.Done())

			// A call that waited for a dial would outlast this context.
			eventually(t, "the peer was marked down", r.knownDown)
			ctx, cancel := context.WithTimeout(t.Context(), r.client.timing.tick*dialTicks/2)
			defer cancel()
			wantError(t, r.call(ctx, download(methodEcho, 1<<17)), base.ErrUnavailable)

			r.proxy.Set(nil)
			eventually(t, "the peer was redialled unasked", func() bool { return !r.knownDown() })
			r.mustCall(download(methodEcho, 1<<17))
		})
	}
}

func TestCallersTooImpatientToWaitStillFindADeadPeerOut(t *testing.T) {
	r := newRig(t, plainCredentials())
	r.mustCall(Call{})
	r.proxy.Cut(rpctest.ToServer)
	eventually(t, "a call failed at once", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		return errors.Is(r.call(ctx, Call{}), base.ErrUnavailable)
	})
}

func TestASlowHandlerIsNotADeadPeer(t *testing.T) {
	r := newRig(t, plainCredentials())
	ticks := make(chan struct{}, 1000)
	r.proxy.Set(func(connection int, direction rpctest.Direction, _ int, _ []byte) bool {
		if connection == 0 && direction == rpctest.ToServer {
			ticks <- struct{}{}
		}
		return true
	})
	small, large := Call{Method: methodHold, Once: true}, upload(methodHold, 1, 1<<17)
	large.Once = true
	outcomes := []<-chan error{r.start(t.Context(), small), r.start(t.Context(), large)}
	for range 2 * abandonedTicks {
		await(t, ticks)
	}
	close(r.release)
	for _, outcome := range outcomes {
		wantError(t, await(t, outcome), nil)
	}
}

func TestASlowLinkIsNotADeadPeer(t *testing.T) {
	r := newRig(t, plainCredentials())
	pace := time.NewTicker(r.client.timing.tick)
	defer pace.Stop()
	r.proxy.Set(func(_ int, _ rpctest.Direction, _ int, data []byte) bool {
		if len(data) > 1<<10 {
			select {
			case <-pace.C:
			case <-t.Context().Done():
			}
		}
		return true
	})
	// The proxy passes 32 KiB a tick, so each way takes longer than any patience.
	call := upload(methodEcho, 1, (abandonedTicks+4)*32<<10)
	call.Into, call.Once = make([]byte, len(call.Data[0])), true
	r.mustCall(call)
}

func TestOurOwnPauseIsNotThePeersSilence(t *testing.T) {
	r := newRig(t, plainCredentials(), func(pace *timing) { pace.tick = time.Hour })
	r.client.timing.tick = 50 * time.Millisecond
	outcome := r.start(t.Context(), Call{Method: methodHold, Once: true})
	await(t, r.entered)
	// Holding the lock stops the ticks, and so the pings, as a pause would.
	watch := &r.shared().watch
	watch.mu.Lock()
	<-time.After(2 * silentTicks * r.client.timing.tick)
	watch.connection.socket.heard.Store(false)
	watch.mu.Unlock()
	eventually(t, "the watch ticked again", func() bool { return watch.connection.socket.heard.Load() })
	close(r.release)
	wantError(t, await(t, outcome), nil)
}

func TestAConnectionThatDiedWhileIdleFailsNoCall(t *testing.T) {
	for _, call := range []Call{{}, upload(methodEcho, 1, 1<<17), download(methodEcho, 1<<17)} {
		r := newRig(t, plainCredentials(), func(pace *timing) { pace.rest = 0 })
		r.mustCall(call)
		r.proxy.Reset()
		r.mustCall(call)

		// These are lost without a word, as when a firewall forgets them.
		eventually(t, "the watch slept", func() bool {
			watch := &r.shared().watch
			watch.mu.Lock()
			defer watch.mu.Unlock()
			// On a busy machine it may have taken its connection for stale, and ended while awake.
			return !watch.awake || watch.stopped
		})
		lost := r.proxy.Accepted()
		r.proxy.Set(func(connection int, _ rpctest.Direction, _ int, _ []byte) bool { return connection >= lost })
		r.mustCall(call)
	}
}

func TestIdleConnectionsGoQuietAndAreClosed(t *testing.T) {
	r := newRig(t, plainCredentials(), func(pace *timing) { pace.idle = 10 * pace.tick })
	r.mustCall(download(methodEcho, 1<<17))
	closed, frames := make(chan struct{}, 2), make(chan struct{}, 100)
	r.proxy.Set(func(_ int, direction rpctest.Direction, _ int, data []byte) bool {
		if direction == rpctest.ToServer && len(data) == 0 {
			closed <- struct{}{}
		} else if direction == rpctest.ToServer {
			frames <- struct{}{}
		}
		return true
	})
	await(t, closed)
	await(t, closed)
	if len(frames) > 4 {
		t.Fatalf("idle connections sent %d pings", len(frames))
	}
	r.proxy.Set(nil)
	r.mustCall(download(methodEcho, 1<<17))
}

func TestAPeerThatNobodyWantsIsNotRedialledForEver(t *testing.T) {
	r := newRig(t, plainCredentials(), func(pace *timing) { pace.idle = 4 * pace.tick })
	r.stop()
	wantError(t, r.call(t.Context(), Call{}), base.ErrUnavailable)
	p := r.client.peer(r.proxy.Address())
	eventually(t, "the redialling stopped", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return !p.dialing && p.down == nil
	})
}
