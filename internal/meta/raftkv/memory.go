package raftkv

// minMemoryBytes is the least that Config.MemoryBytes counts as.
const minMemoryBytes = 16 << 20

// within shrinks the caches and memtables to fit in memoryBytes, unless that is
// zero. It never makes them larger.
func (t tuning) within(memoryBytes int64) tuning {
	if memoryBytes == 0 {
		return t
	}
	memoryBytes = max(memoryBytes, minMemoryBytes)
	t.recordCacheBytes = int(min(int64(t.recordCacheBytes), memoryBytes/16))
	// Pebble counts its memtables, of which it has up to four, against its cache.
	t.memtableBytes = min(t.memtableBytes, uint64(memoryBytes/8))
	t.maxCacheBytes = min(t.maxCacheBytes, uint64(memoryBytes)-2*uint64(t.recordCacheBytes))
	return t
}
