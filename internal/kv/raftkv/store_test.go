package raftkv

import (
	"testing"

	"github.com/flatstore/flatstore/internal/kv"
	"github.com/flatstore/flatstore/internal/kv/kvtest"
)

func TestSoleVoterKeepsTheContract(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Store {
		tuning := defaultTuning()
		tuning.cutEntries = 50 // Reads then meet tables as well as the memtable.
		return openStore(t, Config{Dir: t.TempDir()}, tuning)
	})
}
