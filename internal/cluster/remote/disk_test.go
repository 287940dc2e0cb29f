package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc/rpctest"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func wantEqual(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %.300v, want %.300v", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func dialDisk(t testing.TB, plaintext bool, disk wire.Disk) wire.Disk {
	network := newNetwork(t, plaintext)
	h := newHost(t, network)
	h.serveDisk(disk)
	return network.Disk(h.address, testDisk)
}

func TestTractsOfEverySizeAreWrittenReadAndFetched(t *testing.T) {
	for name, plaintext := range modes() {
		t.Run(name, func(t *testing.T) {
			fake := &fakeDisk{}
			disk := dialDisk(t, plaintext, fake)
			for i, length := range []int{0, 1, model.ChunkBytes, model.ChunkBytes + 1, 1<<20 + 5, model.MaxTractBytes} {
				tract, options := newTract(uint64(i), length), wire.WriteOptions{Version: 1<<48 + 3, Repair: i%2 == 1}
				data := bytes.Join(tract.Data, nil)
				must(t, disk.WriteTract(t.Context(), tract, options))
				wantEqual(t, fake.lastAsked(), options)

				buf, offset := make([]byte, length+model.ChunkBytes), len(tract.Data[0])
				got, err := disk.ReadTract(t.Context(), tract.ID, offset, buf)
				if err != nil || !bytes.Equal(buf[:got.Bytes], data[offset:]) || !slices.Equal(got.Sums, tract.Sums[offset/model.ChunkBytes:]) {
					t.Fatalf("read %d of %d bytes from %d wrongly: %v", got.Bytes, length, offset, err)
				}
				wantEqual(t, got.Load, fakeLoad)

				fetched, err := disk.FetchTract(t.Context(), tract.ID, buf[:length])
				must(t, err)
				if fetched.TractInfo != tract.TractInfo || !bytes.Equal(buf[:length], data) || fetched.Verify() != nil {
					t.Fatalf("fetched %+v for %+v", fetched.TractInfo, tract.TractInfo)
				}
				if length > 0 {
					_, err = disk.FetchTract(t.Context(), tract.ID, buf[:length-1])
					wantError(t, err, base.ErrCorrupt)
				}
			}
		})
	}
}

type alignmentCheck struct{ wire.Disk }

func (alignmentCheck) WriteTract(_ context.Context, tract *model.Tract, _ wire.WriteOptions) error {
	if data := tract.Data[0]; !buffer.IsAligned(data) || cap(data)%buffer.Alignment != 0 {
		return errors.New("the data would have to be copied")
	}
	return nil
}

func TestWritesArriveAlignedForDirectIO(t *testing.T) {
	disk := dialDisk(t, true, alignmentCheck{})
	for _, length := range []int{100, 1<<20 + 1} {
		must(t, disk.WriteTract(t.Context(), newTract(1, length), wire.WriteOptions{}))
	}
}

func TestListingsDeletesAndProbesArriveWhole(t *testing.T) {
	fake, query := &fakeDisk{page: wire.TractPage{Next: math.MaxUint32}}, &wire.RowQuery{Table: 2, Length: 1 << 20, Epoch: 9, AnyHolder: true, Cursor: 5}
	var ids []model.TractID
	for i := range 50_000 {
		info := model.TractInfo{ID: model.TractID{Tract: int32(i), Table: 1}, Kind: model.WriteOnce, Length: i}
		fake.page.Tracts, ids, query.Rows = append(fake.page.Tracts, info), append(ids, info.ID), append(query.Rows, 20*i)
	}
	disk := dialDisk(t, false, fake)

	page, err := disk.ListTracts(t.Context(), 77)
	must(t, err)
	wantEqual(t, []any{page, fake.lastAsked()}, []any{fake.page, uint32(77)})
	page, err = disk.ListRows(t.Context(), query)
	must(t, err)
	wantEqual(t, []any{page, fake.lastAsked()}, []any{fake.page, query})
	must(t, disk.DeleteTracts(t.Context(), ids))
	wantEqual(t, fake.lastAsked(), ids)
	must(t, disk.Probe(t.Context()))
	wantEqual(t, fake.lastAsked(), "probe")
}

func TestErrorsKeepTheirIdentityAndText(t *testing.T) {
	fake := &fakeDisk{}
	disk := dialDisk(t, true, fake)
	sentinels := []error{
		base.ErrCorrupt, base.ErrNoTract, base.ErrFull, base.ErrDiskFailed, base.ErrStaleRow, base.ErrUnavailable,
		base.ErrNewerFormat, base.ErrRefused, base.ErrWrongSecret, kv.ErrConflict, kv.ErrInvalid, kv.ErrOutcomeUnknown,
		context.Canceled, context.DeadlineExceeded, base.ErrSuperseded, base.ErrConflict, base.ErrUnreadable, base.ErrOldCatalog,
	}
	// The order is part of the protocol.
	wantEqual(t, knownErrors(), sentinels)
	cases := []error{errors.New("plain"), errors.Join(base.ErrNoTract, base.ErrCorrupt, kv.ErrConflict), &base.NotLeaderError{}, &base.NotLeaderError{Leader: "b:1"}}
	for _, cause := range append(cases, sentinels...) {
		sent := fmt.Errorf("while probing: %w", cause)
		fake.fail(sent)
		got := disk.Probe(t.Context())
		wantEqual(t, got.Error(), sent.Error())
		for _, sentinel := range sentinels {
			if errors.Is(got, sentinel) != errors.Is(sent, sentinel) {
				t.Errorf("%q changed as to being %q", sent, sentinel)
			}
		}
		gotHint, _ := errors.AsType[*base.NotLeaderError](got)
		sentHint, _ := errors.AsType[*base.NotLeaderError](sent)
		wantEqual(t, gotHint, sentHint)
	}
}

func TestTractDataDamagedOnTheWayIsCaughtAndNotBlamedOnTheDisk(t *testing.T) {
	network, tract := newNetwork(t, true), newTract(1, 1<<20)
	h := newHost(t, network)
	h.serveDisk(&fakeDisk{})
	through := func(way rpctest.Direction) wire.Disk {
		proxy := rpctest.NewProxy(t, h.address)
		proxy.Set(rpctest.Flip(func(int) bool { return true }, way, 5000))
		return network.Disk(proxy.Address(), testDisk)
	}
	wantError(t, through(rpctest.ToServer).WriteTract(t.Context(), tract, wire.WriteOptions{}), base.ErrCorrupt)
	must(t, network.Disk(h.address, testDisk).WriteTract(t.Context(), tract, wire.WriteOptions{}))

	buf := make([]byte, tract.Length)
	_, small := through(rpctest.ToClient).ReadTract(t.Context(), tract.ID, 0, buf[:model.ChunkBytes])
	_, large := through(rpctest.ToClient).ReadTract(t.Context(), tract.ID, 0, buf)
	_, fetch := through(rpctest.ToClient).FetchTract(t.Context(), tract.ID, buf)
	for _, err := range []error{small, large, fetch} {
		if !errors.Is(err, base.ErrUnavailable) || errors.Is(err, base.ErrCorrupt) {
			t.Errorf("got %v", err)
		}
	}
}

func TestAServerIsUnavailableForWhatItDoesNotHaveYet(t *testing.T) {
	network := newNetwork(t, false)
	h := newHost(t, network)
	wantError(t, network.Disk(h.address, testDisk).Probe(t.Context()), base.ErrUnavailable)
	wantError(t, network.Leader(nil, "", nil).routeTo(h.address).meta.Suspect(t.Context(), 1), base.ErrUnavailable)
	founded, err := network.Founded(t.Context(), h.address)
	wantEqual(t, []any{founded, err}, []any{false, nil})

	follower := newMeta()
	follower.follow("")
	h.serveDisk(&fakeDisk{})
	h.SetMetaserver(follower)
	must(t, network.Disk(h.address, testDisk).Probe(t.Context()))
	wantError(t, network.Disk(h.address, testDisk+1).Probe(t.Context()), base.ErrUnavailable)
	founded, err = network.Founded(t.Context(), h.address)
	wantEqual(t, []any{founded, err}, []any{true, nil})
}

func TestBadConfigsAreRefused(t *testing.T) {
	for _, config := range []Config{{}, {Secret: "the secret", MemoryBytes: 1 << 20}, {Secret: "the secret", MemoryBytes: -1}} {
		if _, err := NewNetwork(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}
