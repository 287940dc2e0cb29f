package remote

import (
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// filled returns a value whose every field is set, each to its own number, so
// that a field which is added to a message and not to its encoding fails a test.
func filled[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem(), new(int))
	return value
}

func fill(v reflect.Value, last *int) {
	*last++
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(int64(*last))
	case v.CanUint():
		v.SetUint(uint64(*last))
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString(strconv.Itoa(*last))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), last)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i), last)
		}
	default:
		if kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		for i := range v.Len() {
			fill(v.Index(i), last)
		}
	}
}

func TestEveryFieldOfADisksMessagesIsCarried(t *testing.T) {
	fake := &fakeDisk{page: filled[wire.TractPage](), usage: filled[wire.Usage]()}
	disk, query, options := dialDisk(t, true, fake), filled[*wire.RowQuery](), filled[wire.WriteOptions]()
	page, err := disk.ListRows(t.Context(), query)
	wantEqual(t, []any{page, err, fake.lastAsked()}, []any{fake.page, nil, query})
	usage, err := disk.Usage(t.Context())
	wantEqual(t, []any{usage, err}, []any{fake.usage, nil})
	must(t, disk.WriteTract(t.Context(), newTract(1, 1), options))
	wantEqual(t, fake.lastAsked(), options)
}

func TestEveryFieldOfAMutableBlobsMessagesIsCarried(t *testing.T) {
	fake := &fakeDisk{}
	disk, op, ids := dialDisk(t, true, fake), filled[wire.BlobOp](), filled[[]model.TractID]()
	result, err := disk.ApplyBlobOp(t.Context(), op, 7)
	wantEqual(t, []any{result, err, fake.lastAsked()}, []any{filled[wire.BlobResult](), nil, []any{op, tlt.Epoch(7)}})
	must(t, disk.FreeTracts(t.Context(), ids, 8))
	wantEqual(t, fake.lastAsked(), []any{ids, model.Life(8)})

	tract, buf := newTract(1, 100), make([]byte, model.ChunkBytes)
	must(t, disk.WriteTract(t.Context(), tract, wire.WriteOptions{}))
	info, n, sums, err := disk.ReadMutable(t.Context(), tract.ID, 9, 0, buf)
	wantEqual(t, []any{info, buf[:n], sums, err, fake.lastAsked()}, []any{tract.TractInfo, slices.Concat(tract.Data...), tract.Sums, nil, tlt.Epoch(9)})
}

func TestEveryFieldOfAMetaserversMessagesIsCarried(t *testing.T) {
	network, meta := newNetwork(t, true), newMeta()
	cell := &tlt.Table{ID: 2, Epoch: 1, Width: 4, Data: 2, Rows: []tlt.Row{{Version: 1}}}
	for column := range uint8(cell.Width) {
		cell.Rows[0].Slots = append(cell.Rows[0].Slots, tlt.Slot{Disk: tlt.DiskID(1 + column), Since: 1, Column: column})
	}
	meta.overview, meta.layout = filled[*wire.Overview](), filled[*model.Layout]()
	meta.layout.Tables, meta.layout.Disks[0].Phase, meta.layout.Format = []*tlt.Table{cell}, model.Draining, model.NewestFormat
	leader := network.Leader([]string{hostMeta(t, network, meta).address}, "", nil)

	layout, err := leader.Layout(t.Context(), nil)
	wantEqual(t, []any{layout, err}, []any{meta.layout, nil})
	overview, err := leader.Overview(t.Context())
	wantEqual(t, []any{overview, err}, []any{meta.overview, nil})
	beat, command := filled[*wire.Heartbeat](), filled[wire.Command]()
	_, err = leader.Heartbeat(t.Context(), beat)
	wantEqual(t, []any{meta.lastAsked(), err}, []any{beat, nil})
	must(t, leader.Execute(t.Context(), command))
	wantEqual(t, meta.lastAsked(), command)
	attestation, server := filled[wire.Attestation](), filled[wire.Server]()
	endorsement, err := leader.Attest(t.Context(), attestation)
	wantEqual(t, []any{meta.lastAsked(), endorsement, err}, []any{attestation, wire.Endorsement{Mark: attestation.Mark, Generation: attestation.Generation + 1}, nil})
	state, err := leader.Announce(t.Context(), server)
	wantEqual(t, []any{meta.lastAsked(), state, err}, []any{server, wire.FormatState{Format: server.Format, Due: true}, nil})
}

func TestEveryFieldOfAReadIsCarried(t *testing.T) {
	query, result := filled[kv.Query](), filled[kv.Result]()
	d := newDecoder(appendResult(appendQuery(nil, query), result))
	wantEqual(t, []any{d.query(), d.result(), d.finish()}, []any{query, result, nil})
}

func TestAQueryOfTooManyItemsIsRefusedBeforeItIsAllocated(t *testing.T) {
	for count, want := range map[int]error{kv.MaxItems: nil, kv.MaxItems + 1: errMalformed} {
		// So many empty keys, and no counters or ranges.
		d := newDecoder(append(varint.AppendUint(nil, uint64(count)), make([]byte, count+2)...))
		keys := len(d.query().Keys)
		wantError(t, d.finish(), want)
		if keys > kv.MaxItems {
			t.Fatalf("%d keys were allocated", keys)
		}
	}
}
