package raftkv

import "testing"

func TestStoreKeepsToItsMemory(t *testing.T) {
	const memoryBytes = 24 << 20
	store, err := Open(Config{Dir: t.TempDir(), MemoryBytes: memoryBytes})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	db := store.machine.db
	db.cache.fit(1 << 40)
	cacheBytes := db.cache.MaxSize()
	if cacheBytes+2*int64(store.machine.recordCache.limitBytes) > memoryBytes || 4*int64(db.options.MemTableSize) > cacheBytes {
		t.Errorf("the cache may have %d bytes, a memtable %d and the recent records %d", cacheBytes, db.options.MemTableSize, store.machine.recordCache.limitBytes)
	}
}
