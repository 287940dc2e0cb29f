package fake

import (
	"math/rand/v2"
	"slices"

	"github.com/flatstore/flatstore/internal/base/device"
)

// Killed returns a copy of the device as the next process would find it: every
// write can be read, and the unflushed ones are still at risk.
func (d *Device) Killed() *Device {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Device{
		systemBytes: d.systemBytes, othersBytes: d.othersBytes, zeros: d.zeros,
		current: d.current.clone(), durable: d.durable.clone(), unflushed: slices.Clone(d.unflushed),
	}
}

// PowerCut returns a copy of the device as it might be after losing power now.
// The unflushed blocks arrive in any order, each whole, in part or not at all.
func (d *Device) PowerCut(random *rand.Rand) *Device {
	d.mu.Lock()
	defer d.mu.Unlock()
	after := d.durable.clone()
	changes := slices.Clone(d.unflushed)
	if random.IntN(4) == 0 {
		random.Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
	}
	// Small losses are the hard case, since they can keep a batch and lose its
	// data.
	loss := []float64{0, 0.02, 0.1, 0.3, 0.5, 1}[random.IntN(6)]
	for _, c := range changes {
		if random.Float64() < loss {
			if c.data == nil || c.data == d.zeros || random.IntN(2) == 0 {
				continue
			}
			c.data = tear(random, d.orZeros(after.blocks[c.number]), c.data)
		}
		after.apply(c)
	}
	cut := newDevice(d.systemBytes, after)
	cut.othersBytes = d.othersBytes
	return cut
}

// tear mixes the sectors of two blocks. The new one may also stop within a sector.
func tear(random *rand.Rand, before, after block) block {
	torn := *before
	for at := 0; at < device.BlockBytes; at += sectorBytes {
		switch random.IntN(3) {
		case 0:
			copy(torn[at:], after[at:at+sectorBytes])
		case 1:
			copy(torn[at:], after[at:at+sectorBytes/8])
		}
	}
	return &torn
}
