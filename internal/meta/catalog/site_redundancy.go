package catalog

import (
	"context"
	"slices"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A SiteRedundancy is what other sites store so that a volume can be read when
// its own site is lost.
//
// A volume is committed together with a full copy in another site. Later, one
// commit replaces the copies of two volumes with their XOR. From then on the
// two volumes and the XOR are freed only together. So a volume's redundancy is
// never incomplete.
type SiteRedundancy struct {
	// RemoteCopy is the second copy, or the XOR. It is zero in a cluster of one site.
	RemoteCopy Place
	// Buddy is the other volume in the XOR. It is zero if RemoteCopy is a plain
	// copy.
	Buddy Place
}

// Exists reports whether the volume has redundancy in another site.
func (g SiteRedundancy) Exists() bool { return g.RemoteCopy != Place{} }

// Paired reports whether RemoteCopy is the XOR of two volumes.
func (g SiteRedundancy) Paired() bool { return g.Buddy != Place{} }

// Places returns the places whose XOR is the volume: none, one or two.
func (g SiteRedundancy) Places() []Place {
	switch {
	case g.Paired():
		return []Place{g.RemoteCopy, g.Buddy}
	case g.Exists():
		return []Place{g.RemoteCopy}
	}
	return nil
}

// loadRedundancy sets Redundancy in warm blobs, from their volumes' records. It
// reports false if a volume is gone, which means that its blobs have moved.
func (c *Catalog) loadRedundancy(ctx context.Context, blobs []Blob) (found bool, err error) {
	var keys [][]byte
	for _, blob := range blobs {
		if blob.Warm != nil && blob.Warm.hasRedundancy {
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
		if blob.Warm != nil && blob.Warm.hasRedundancy {
			volume, err := decodeVolume(result.Entries[0])
			if err != nil {
				return false, err
			}
			blob.Warm.Redundancy, result.Entries = volume.Redundancy, result.Entries[1:]
		}
	}
	return true, nil
}

// CommitPair records the XOR of two volumes, and queues their remote copies to
// be freed. It reports false if either volume has been paired or freed. The XOR
// is then not recorded, and never will be.
func (c *Catalog) CommitPair(ctx context.Context, xor Written, a, b Place) (paired bool, err error) {
	keys := append([][]byte{idKey(volumeSpace, a.ID), idKey(volumeSpace, b.ID)}, xor.keys()...)
	err = c.update(ctx, func() (*kv.Txn, error) {
		paired = false
		result, err := c.get(ctx, keys...)
		if err != nil {
			return nil, err
		}
		tx := newLedger(result.Revision)
		for i, buddy := range []Place{b, a} {
			if !result.Entries[i].Exists() {
				return nil, nil
			}
			volume, err := decodeVolume(result.Entries[i])
			if err != nil || !volume.Redundancy.Exists() || volume.Redundancy.Paired() {
				return nil, err
			}
			tx.freeRemoteCopy(volume)
			volume.Redundancy = SiteRedundancy{RemoteCopy: xor.Places[0], Buddy: buddy}
			tx.txn.IfUnchanged(result.Entries[i])
			tx.txn.Put(result.Entries[i].Key, encodeVolume(volume))
		}
		if err := tx.admit(xor, result.Entries[2:]); err != nil {
			return nil, err
		}
		tx.addRemoteCopy(xor.Places[0])
		paired = true
		return tx.close(), nil
	})
	return paired && err == nil, err
}

func (l *ledger) addRemoteCopy(remoteCopy Place) {
	l.txn.Put(idKey(remoteCopySpace, remoteCopy.ID), encodePlace(remoteCopy))
}

func (l *ledger) freeRemoteCopy(volume Volume) {
	if redundancy := volume.Redundancy; redundancy.Exists() {
		l.enqueue(remoteCopySpace, redundancy.RemoteCopy)
		l.add([]byte{deadCounter}, redundancy.RemoteCopy.Size)
		if !redundancy.Paired() {
			l.add([]byte{mirroredCounter}, -volume.Size)
		}
	}
}

// enqueue deletes the record of a volume or a remote copy, and adds the place
// to the free queue.
func (l *ledger) enqueue(space byte, place Place) {
	l.txn.Delete(idKey(space, place.ID))
	l.txn.Put(queueKey(place), encodePlace(place))
}
