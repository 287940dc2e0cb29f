package remote

import (
	"reflect"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func FuzzRequests(f *testing.F) {
	tract, txn := newTract(1, 10), kv.NewTxn(1)
	txn.Put([]byte("key"), []byte("value"))
	f.Add(uint8(methodWriteTract), append(appendSums(appendInfo(nil, tract.TractInfo), tract.Sums), 1, 0), tract.Data[1])
	f.Add(uint8(methodReadTract), varint.AppendInt(appendID(nil, tract.ID), 0), []byte{})
	f.Add(uint8(methodListRows), appendRowQuery(nil, &wire.RowQuery{Rows: []int{1, 2}}), []byte{})
	f.Add(uint8(methodRead), appendQuery([]byte{1}, kv.Query{Ranges: []kv.Range{{Limit: 1}}}), []byte{})
	f.Add(uint8(methodCommit), txn.Append([]byte{0}), []byte{})
	f.Add(uint8(methodLayout), make([]byte, 18), []byte{})
	f.Add(uint8(methodHeartbeat), []byte("\x00{\"Run\":1}"), []byte{})
	f.Fuzz(func(t *testing.T, method uint8, body, data []byte) {
		h := &host{Server: &Server{}}
		h.serveDisk(&fakeDisk{})
		h.SetMetaserver(newMeta())
		request := &rpc.Request{Method: rpc.Method(method), Target: uint64(testDisk), Body: body, Data: data, Room: make([]byte, 16)}
		reply := newDecoder(h.handle(t.Context(), request).Body)
		_, _ = reply.outcome()
		if reply.Failed() {
			t.Fatal("the reply is malformed")
		}
	})
}

// survives checks that whatever decodes is the same after it is encoded and decoded again.
func survives[T any](t *testing.T, input []byte, decode func(*decoder) T, encode func([]byte, T) []byte) {
	first := newDecoder(input)
	value := decode(&first)
	if first.finish() != nil {
		return
	}
	second := newDecoder(encode(nil, value))
	if again := decode(&second); second.finish() != nil || !reflect.DeepEqual(again, value) {
		t.Fatalf("%+v became %+v", value, again)
	}
}

func FuzzMessages(f *testing.F) {
	entries := []kv.Entry{{Key: []byte("k"), Value: []byte("v"), Revision: 3}}
	f.Add(appendResult(nil, kv.Result{Revision: 4, Entries: entries, Counters: []int64{-1}, Pages: []kv.Page{{Entries: entries, More: true}}}))
	f.Add(appendQuery(nil, kv.Query{Keys: [][]byte{{1}}, Ranges: []kv.Range{{End: []byte("z"), Limit: 2, Delimiter: []byte("/")}}}))
	f.Add(appendTractPage(nil, wire.TractPage{Tracts: []model.TractInfo{newTract(1, 1).TractInfo}, Next: 9}))
	f.Add(appendOutcome(nil, []string{"a:1"}, &base.NotLeaderError{Leader: "a:1"}))
	f.Fuzz(func(t *testing.T, input []byte) {
		survives(t, input, (*decoder).result, appendResult)
		survives(t, input, (*decoder).query, appendQuery)
		survives(t, input, (*decoder).tractPage, appendTractPage)
		survives(t, input, (*decoder).rowQuery, appendRowQuery)
		survives(t, input, (*decoder).sums, appendSums)
		reply := newDecoder(input)
		if _, err := reply.outcome(); err == nil && reply.Failed() {
			t.Fatal("a malformed reply passed for a success")
		}
	})
}
