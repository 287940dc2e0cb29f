package rpc

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
)

// With the least memory, writes have room for six tracts, and one disk for three of them.
const tractsPerClass, tractsPerDisk = 6, 3

func TestWritesPastTheBudgetAreNotSentAndHoldUpNoOtherClass(t *testing.T) {
	const writes = 10
	r := newRig(t, plainCredentials(), realTime)
	var sentBytes atomic.Int64
	r.proxy.Set(func(_ int, direction rpctest.Direction, _ int, data []byte) bool {
		if direction == rpctest.ToServer {
			sentBytes.Add(int64(len(data)))
		}
		return true
	})
	var outcomes []<-chan error
	for disk := range uint64(writes) {
		outcomes = append(outcomes, r.start(t.Context(), upload(methodHold, 1+disk, MaxDataBytes)))
	}
	for range tractsPerClass {
		await(t, r.entered)
	}
	eventually(t, "every write had asked", func() bool { return r.serverCalls() == writes })
	r.mustCall(download(methodEcho, MaxDataBytes))
	r.mustCall(Call{Class: Repair, Into: make([]byte, MaxDataBytes)})
	r.mustCall(Call{Class: Catalog, Body: make([]byte, 1<<20)})
	r.mustCall(upload(methodEcho, 1, smallDataBytes))
	if tracts := sentBytes.Load() / MaxDataBytes; tracts != tractsPerClass || len(r.entered) > 0 {
		t.Fatalf("%d tracts were sent and %d begun, with room for %d", tracts, tractsPerClass+len(r.entered), tractsPerClass)
	}
	close(r.release)
	for _, outcome := range outcomes {
		wantError(t, await(t, outcome), nil)
	}
}

func TestAHungDiskLeavesRoomForOthers(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	call := upload(methodHang, 1, MaxDataBytes)
	for range 2 * transferTurns {
		r.start(t.Context(), call)
	}
	for range tractsPerDisk {
		await(t, r.entered)
	}
	eventually(t, "the client had used its turns", func() bool { return r.serverCalls() == transferTurns })
	r.mustCall(upload(methodEcho, 2, MaxDataBytes))
	if n := r.proxy.Accepted(); n != 1+transferTurns+1 || len(r.entered) > 0 {
		t.Fatalf("there are %d connections, and the disk has %d writes", n, tractsPerDisk+len(r.entered))
	}
}

func TestARequestLargerThanItsBudgetIsServedAlone(t *testing.T) {
	newRig(t, plainCredentials(), realTime).mustCall(Call{Class: Control, Body: make([]byte, MaxDataBytes+1)})
}

func TestAPeerThatStallsLosesItsGrant(t *testing.T) {
	r := newRig(t, plainCredentials())
	// The stalled client never gives up by itself.
	r.client.timing.tick *= 1000
	stalled := r.stallTransfers(rpctest.ToServer)
	for range tractsPerDisk {
		r.start(t.Context(), upload(methodEcho, 1, MaxDataBytes))
		await(t, stalled)
	}
	call := upload(methodEcho, 1, MaxDataBytes)
	other := newClient(t, plainCredentials())
	other.timing = r.server.timing
	ctx, cancel := context.WithTimeout(t.Context(), testPatience)
	defer cancel()
	_, _, err := other.Call(ctx, r.direct, &call)
	wantError(t, err, nil)
}

func TestCallsAreRefusedOnceTooManyHandlersHang(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	for range maxLaneCalls / maxSmallCalls {
		ctx, cancel := context.WithCancel(t.Context())
		for range maxSmallCalls {
			r.start(ctx, upload(methodHang, 1, 1))
		}
		for range maxSmallCalls {
			await(t, r.entered)
		}
		cancel()
	}
	wantError(t, r.call(t.Context(), upload(methodEcho, 1, 1)), base.ErrUnavailable)
	r.mustCall(upload(methodEcho, 2, 1))
}

// The rig counts the server's buffers when it stops.
func TestAWriteThatIsCutOffGivesItsBufferBack(t *testing.T) {
	r := newRig(t, plainCredentials(), realTime)
	stalled := r.stallTransfers(rpctest.ToServer)
	r.start(t.Context(), upload(methodEcho, 1, MaxDataBytes))
	await(t, stalled)
	eventually(t, "the server took a buffer", func() bool { return r.server.buffers.(*countingPool).out.Load() == 1 })
	r.stop()
}
