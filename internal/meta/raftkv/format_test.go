package raftkv

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
)

func sampleTxn() *kv.Txn {
	return &kv.Txn{
		ID:        kv.TxnID([]byte("0123456789abcdef")),
		Base:      1,
		Unchanged: []kv.KeyRevision{{Key: []byte("u")}},
		Empty:     []kv.Span{{Start: []byte("a"), End: []byte("b")}},
		AtMost:    []kv.CounterAmount{{Counter: []byte("n"), Amount: 300}},
		Writes:    []kv.Write{{Key: []byte("key"), Value: []byte("value")}, {Key: []byte("d"), Delete: true}},
		Adds:      []kv.CounterAmount{{Counter: []byte("n"), Amount: -2}},
	}
}

// A change to what this test sees needs a new format version.
func TestFormatIsPinned(t *testing.T) {
	dir := t.TempDir()
	store := openStore(t, Config{Dir: dir}, defaultTuning())
	kvtest.Commit(t, store, sampleTxn())
	var got strings.Builder

	format, err := os.ReadFile(filepath.Join(dir, "FORMAT"))
	must(t, err)
	got.WriteString(strings.Replace(string(format), store.dir.id, "ID", 1))
	fmt.Fprintf(&got, "window %d\npebble %d\n", defaultTuning().windowTxns, store.machine.db.FormatMajorVersion())
	fmt.Fprintln(&got, logName, stateName, identityMark, flushedMark, installedMark, string(rune(identitySpace)))

	fmt.Fprintln(&got, tailName, lapMark, tailBytes)
	tail := tailFile{identity: []byte("identity"), lap: 2, offset: blockBytes}
	tail.file, err = vfs.NewMem().Create(tailName, vfs.WriteCategoryUnspecified)
	must(t, errors.Join(err, tail.append([]*raft.Log{{Index: 3, Term: 4, Type: raft.LogNoop, Data: []byte("data")}})))
	fmt.Fprintf(&got, "frame of %d\n%s", len(tail.buf), hex.Dump(bytes.TrimRight(tail.buf, "\x00")))

	var entry raft.Log
	must(t, store.log.deleteBefore(2))
	must(t, store.log.LogFile.GetLog(store.raft.LastIndex(), &entry))
	fmt.Fprintf(&got, "entry %d of term %d, checksum %x\n%s", entry.Index, entry.Term, entry.Extensions, hex.Dump(entry.Data))

	_, reader, err := store.snapshots.Open(stateSnapshotID)
	must(t, err)
	stream, err := io.ReadAll(reader)
	must(t, errors.Join(err, reader.Close()))
	fmt.Fprintf(&got, "snapshot\n%s", hex.Dump(stream))

	want, err := os.ReadFile("testdata/format-1.golden")
	must(t, err)
	if got.String() != string(want) {
		t.Fatalf("the format has changed to:\n%s", got.String())
	}
}

func FuzzDecodeEntry(f *testing.F) {
	txn := call{txn: sampleTxn().Append(nil)}
	f.Add(encodeEntry(nil))
	f.Add(encodeEntry([]call{txn, txn}))
	f.Add(encodeEntry([]call{txn})[:30])
	f.Fuzz(func(t *testing.T, data []byte) {
		err := decodeEntry(data, func(txn *kv.Txn) error {
			var again kv.Txn
			rest, err := again.Decode(txn.Append(nil))
			if err != nil || len(rest) > 0 || fmt.Sprint(again) != fmt.Sprint(*txn) {
				t.Fatalf("%v came back as %v, with %d bytes left: %v", txn, again, len(rest), err)
			}
			return nil
		})
		if err != nil && !errors.Is(err, base.ErrCorrupt) && !errors.Is(err, base.ErrNewerFormat) {
			t.Fatalf("the error has no identity: %v", err)
		}
	})
}

func TestEntryCutShortIsCorrupt(t *testing.T) {
	data := encodeEntry([]call{{txn: sampleTxn().Append(nil)}})
	for length := 2; length < len(data); length++ {
		expectError(t, decodeEntry(bytes.Clone(data[:length]), func(*kv.Txn) error { return nil }), base.ErrCorrupt)
	}
}
