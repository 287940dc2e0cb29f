package writeonce

import (
	"sync"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	// maxShardBlocks bounds intactShards to about 5 MiB, which covers 16 TiB of
	// full volumes. A shard that is evicted is only read again.
	maxShardBlocks = 1 << 16
	blockShards    = 256
	// maxRecentStripes exceeds the window, so that a stripe is never checked twice at once.
	maxRecentStripes = 2 * maxWindow
)

// intactShards has a bit for each shard that a check has found intact. The zero value is empty.
type intactShards struct {
	mu     sync.Mutex
	blocks map[shardBlock][blockShards / 8]byte
}

type shardBlock struct {
	volume GUID
	number int32
}

func bitOf(s shape, stripe int, column uint8) (block shardBlock, index int, mask byte) {
	n := stripe*s.code.Width() + int(column)
	return shardBlock{s.GUID, int32(n / blockShards)}, n % blockShards / 8, 1 << (n % 8)
}

func (m *intactShards) has(s shape, stripe int, column uint8) bool {
	if !s.coded() {
		return false
	}
	block, index, mask := bitOf(s, stripe, column)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.blocks[block][index]&mask != 0
}

// add records an intact shard. It ignores replicas, which a check visits only
// once.
func (m *intactShards) add(s shape, stripe int, column uint8) {
	if !s.coded() {
		return
	}
	block, index, mask := bitOf(s, stripe, column)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.blocks == nil {
		m.blocks = map[shardBlock][blockShards / 8]byte{}
	}
	bits, known := m.blocks[block]
	if !known && len(m.blocks) == maxShardBlocks {
		for other := range m.blocks {
			delete(m.blocks, other)
			break
		}
	}
	bits[index] |= mask
	m.blocks[block] = bits
}

// recentStripes has the checks of the latest stripes, finished or not. Only the
// holder of Checker.turn may use it.
type recentStripes struct {
	byStripe map[model.TractID]*tractCheck
	// order has the oldest first.
	order []model.TractID
}

func (m *recentStripes) find(stripe model.TractID) *tractCheck { return m.byStripe[stripe] }

func (m *recentStripes) add(stripe model.TractID, o *tractCheck) {
	if o == nil {
		return
	}
	if m.byStripe == nil {
		m.byStripe = map[model.TractID]*tractCheck{}
	}
	if len(m.order) == maxRecentStripes {
		delete(m.byStripe, m.order[0])
		m.order = m.order[1:]
	}
	m.byStripe[stripe], m.order = o, append(m.order, stripe)
}
