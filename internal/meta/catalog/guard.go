package catalog

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A SiteRedundancy is what other sites keep so that a volume can be read without its own.
//
// A volume is born with its guard, a second copy, and one commit exchanges the copies
// of two volumes for their XOR. From then on the three are freed only together. So at
// no time is a blob in a volume whose guard is incomplete.
type SiteRedundancy struct {
	// RemoteCopy is the second copy, or the XOR. It is zero in a cluster of one site.
	RemoteCopy Place
	// Buddy is the other volume in the XOR, if there is one.
	Buddy Place
}

// Exists reports whether there is a guard at all.
func (g SiteRedundancy) Exists() bool { return g.RemoteCopy != Place{} }

// Paired reports whether the spare is an XOR.
func (g SiteRedundancy) Paired() bool { return g.Buddy != Place{} }

// Places returns those whose XOR is the volume: none, one or two.
func (g SiteRedundancy) Places() []Place {
	switch {
	case g.Paired():
		return []Place{g.RemoteCopy, g.Buddy}
	case g.Exists():
		return []Place{g.RemoteCopy}
	}
	return nil
}

// loadGuards fills in those of warm blobs. It reports false if a volume is gone: its blobs have moved since.
func (c *Catalog) loadGuards(ctx context.Context, blobs []Blob) (found bool, err error) {
	var keys [][]byte
	for _, blob := range blobs {
		if blob.Warm != nil && blob.Warm.guarded {
			keys = append(keys, idKey(volumeSpace, blob.Warm.Volume.ID))
		}
	}
	if len(keys) == 0 {
		return true, nil
	}
	result, err := c.get(ctx, keys...)
	if err != nil || slices.ContainsFunc(result.Entries, func(entry kv.Entry) bool { return !entry.Exists() }) {
		return false, err
	}
	for _, blob := range blobs {
		if blob.Warm != nil && blob.Warm.guarded {
			volume, err := decodeVolume(result.Entries[0])
			if err != nil {
				return false, err
			}
			blob.Warm.Redundancy, result.Entries = volume.Redundancy, result.Entries[1:]
		}
	}
	return true, nil
}

// CommitPair names the XOR of two volumes, and puts their second copies in the queue.
// It reports false if either has been paired or freed: the XOR then has no name, and never will.
func (c *Catalog) CommitPair(ctx context.Context, xor Written, a, b Place) (paired bool, err error) {
	keys := append([][]byte{idKey(volumeSpace, a.ID), idKey(volumeSpace, b.ID)}, xor.keys()...)
	err = c.update(ctx, func() (*kv.Txn, error) {
		paired = false
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		books := newLedger(result.Revision)
		for i, buddy := range []Place{b, a} {
			if !result.Entries[i].Exists() {
				return nil, nil
			}
			volume, err := decodeVolume(result.Entries[i])
			if err != nil || !volume.Redundancy.Exists() || volume.Redundancy.Paired() {
				return nil, err
			}
			books.dropSpare(volume)
			volume.Redundancy = SiteRedundancy{RemoteCopy: xor.Places[0], Buddy: buddy}
			books.txn.IfUnchanged(result.Entries[i])
			books.txn.Put(result.Entries[i].Key, encodeVolume(volume))
		}
		if err := books.admit(xor, result.Entries[2:]); err != nil {
			return nil, err
		}
		books.keepSpare(xor.Places[0])
		paired = true
		return books.close(), nil
	})
	return paired && err == nil, err
}

func (l *ledger) keepSpare(spare Place) { l.txn.Put(idKey(spareSpace, spare.ID), encodePlace(spare)) }

func (l *ledger) dropSpare(volume Volume) {
	if guard := volume.Redundancy; guard.Exists() {
		l.enqueue(spareSpace, guard.RemoteCopy)
		l.add([]byte{deadCounter}, guard.RemoteCopy.Size)
		if !guard.Paired() {
			l.add([]byte{mirroredCounter}, -volume.Size)
		}
	}
}

// enqueue exchanges the record of a volume or a spare for an entry of the queue.
func (l *ledger) enqueue(space byte, place Place) {
	l.txn.Delete(idKey(space, place.ID))
	l.txn.Put(queueKey(place), encodePlace(place))
}
