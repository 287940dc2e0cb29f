package erasure

import (
	"bytes"
	"encoding/hex"
	"runtime"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/tlt"
)

func encoded(t *testing.T, coders *Coders, code tlt.Code, data func(column int) []byte) [][]byte {
	shards := make([][]byte, code.Width())
	for column := range shards {
		shards[column] = data(column)
	}
	if err := coders.Encode(code, shards); err != nil {
		t.Fatal(err)
	}
	return shards
}

// These bytes are on users' disks. A library that computes others cannot be used.
func TestParityKeepsItsForm(t *testing.T) {
	shards := encoded(t, new(Coders), tlt.Code{Data: 10, Parity: 4}, func(column int) []byte { return []byte{byte(column * column), 1} })
	if got := hex.EncodeToString(bytes.Join(shards[10:], nil)); got != "5f013f012101f601" {
		t.Fatal(got)
	}
}

func TestAnyRangeOfAnyColumnComesFromAnyDataShards(t *testing.T) {
	var coders Coders
	random := seeded.Rand(t)
	for _, code := range []tlt.Code{{Data: 2, Parity: 2}, {Data: 4, Parity: 2}, {Data: 10, Parity: 4}, {Data: 24, Parity: 8}} {
		shards := encoded(t, &coders, code, func(int) []byte { return seeded.Bytes(random.Uint64(), 3001) })
		for range 200 {
			from, order := random.IntN(3001), random.Perm(code.Width())
			to := from + 1 + random.IntN(3001-from)
			have, lost := make([][]byte, code.Width()), order[code.Data]
			for _, column := range order[:code.Data] {
				have[column] = shards[column][from:to]
			}
			got := make([]byte, to-from)
			if err := coders.Rebuild(code, have, lost, got); err != nil || !bytes.Equal(got, shards[lost][from:to]) {
				t.Fatalf("%s, column %d from %v: %v", code, lost, order[:code.Data], err)
			}
			have[order[0]] = nil
			if coders.Rebuild(code, have, lost, got) == nil {
				t.Fatalf("%s: rebuilt from too few", code)
			}
		}
	}
}

func TestABufferThatDoesNotMatchTheShardsIsRefused(t *testing.T) {
	coders, code := new(Coders), tlt.Code{Data: 2, Parity: 2}
	shards := encoded(t, coders, code, func(int) []byte { return make([]byte, 100) })
	for _, into := range [][]byte{make([]byte, 99), make([]byte, 99, 100), make([]byte, 101)} {
		if coders.Rebuild(code, shards, 0, into) == nil {
			t.Errorf("shards of 100 bytes filled a buffer of %d", len(into))
		}
	}
}

func TestAWideCodeRemembersNothingOfItsDecodes(t *testing.T) {
	coders, code, random := new(Coders), tlt.Code{Data: 24, Parity: 8}, seeded.Rand(t)
	shards := encoded(t, coders, code, func(int) []byte { return []byte{1} })
	heapBytes := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heapBytes()
	for range 1000 {
		have, order := make([][]byte, code.Width()), random.Perm(code.Width())
		for _, column := range order[:code.Data] {
			have[column] = shards[column]
		}
		if err := coders.Rebuild(code, have, order[code.Data], make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	if kept := heapBytes() - before; kept > 1<<20 {
		t.Errorf("1,000 decodes have left %d bytes behind", kept)
	}
	runtime.KeepAlive(coders)
}
