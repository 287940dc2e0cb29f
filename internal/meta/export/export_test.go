package export

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

func exported(t testing.TB, objects, valueBytes int) []byte {
	store := kvtest.NewMemory()
	txn := kvtest.Begin(t, store)
	for i := range objects {
		txn.Put(fmt.Append(nil, "O", i), seeded.Bytes(uint64(i), valueBytes))
	}
	for _, local := range []string{"Lcollector", "Rpin", "Z", "h"} {
		txn.Put([]byte(local), []byte("stays"))
	}
	txn.Add([]byte("D"), -5)
	kvtest.Commit(t, store, txn)
	var stream bytes.Buffer
	if err := Write(t.Context(), &stream, Heading{Cluster: model.ClusterID{7}}, store.(Source)); err != nil {
		t.Fatal(err)
	}
	return stream.Bytes()
}

func verify(stream []byte) error {
	r, err := NewReader(bytes.NewReader(stream))
	if err != nil {
		return err
	}
	return r.Verify()
}

func TestTheCatalogAndNothingElseIsCarriedOver(t *testing.T) {
	const objects, valueBytes = 30, 100_000
	r, err := NewReader(bytes.NewReader(exported(t, objects, valueBytes)))
	if err != nil || r.Cluster != (model.ClusterID{7}) {
		t.Fatal(r, err)
	}
	store := kvtest.NewMemory()
	if err := r.Load(t.Context(), store); err != nil {
		t.Fatal(err)
	}
	if all := kvtest.Read(t, store, kv.Query{Ranges: []kv.Range{{Limit: 100}}}).Pages[0].Entries; len(all) != objects || kvtest.Counter(t, store, "D") != -5 {
		t.Fatalf("%d keys arrived", len(all))
	}
	for i := range objects {
		if !bytes.Equal(kvtest.Get(t, store, fmt.Sprint("O", i)).Value, seeded.Bytes(uint64(i), valueBytes)) {
			t.Fatalf("value %d has changed", i)
		}
	}
}

func TestEveryChangeToAStreamIsNoticed(t *testing.T) {
	whole := exported(t, 3, 10)
	damaged := [][]byte{append(bytes.Clone(whole), 0)}
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 0x10
		damaged = append(damaged, flipped, whole[:i])
	}
	for _, stream := range damaged {
		if err := verify(stream); !errors.Is(err, base.ErrCorrupt) {
			t.Fatalf("%x: %v", stream, err)
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	var stream bytes.Buffer
	w := writer{&stream, newSum()}
	if err := errors.Join(w.write([]byte(magic)), w.frame([]byte{byte(model.NewestFormat) + 1}), verify(stream.Bytes())); !errors.Is(err, base.ErrNewerFormat) {
		t.Fatal(err)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add([]byte("\x01\x0a\x06\x0a\x01O\x12\x01v"))
	f.Fuzz(func(t *testing.T, frame []byte) {
		txn, err := decodeFrame(frame)
		if err != nil {
			return
		}
		for _, write := range txn.Writes {
			if write.Key[0] > 'Y' {
				t.Fatalf("an export may write %q", write.Key)
			}
		}
	})
}
