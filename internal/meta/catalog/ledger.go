package catalog

import "github.com/flatstore/flatstore/internal/cluster/kv"

// A ledger is a transaction that adds, moves or removes blobs. It keeps in step
// everything that records where a blob is: the blob's record, the index of hot
// blobs, the volumes' member lists, the free queue and the counters.
type ledger struct {
	txn  *kv.Txn
	adds map[string]int64
}

func newLedger(base kv.Revision) ledger {
	return ledger{txn: kv.NewTxn(base), adds: map[string]int64{}}
}

func (l *ledger) add(counter []byte, amount int64) { l.adds[string(counter)] += amount }

// addBlob records a blob at its place.
func (l *ledger) addBlob(blob Blob, references int64) {
	l.txn.Put(idKey(blobSpace, blob.ID), encodeBlob(blob, references))
	if blob.Warm == nil {
		l.txn.Put(hotKey(blob), encodePlace(Place{Size: blob.Size}))
	} else {
		l.txn.Put(memberKey(blob.Warm), encodeIDs([]BlobID{blob.ID}))
	}
	l.count(blob, 1)
}

// removeBlob removes a blob from its place. The caller deletes or rewrites the
// blob's record. A hot copy joins the free queue. A range of a volume stays as
// dead bytes until the volume is compacted.
func (l *ledger) removeBlob(blob Blob) {
	if blob.Warm == nil {
		l.txn.Delete(hotKey(blob))
		l.txn.Put(queueKey(blob.Place()), encodePlace(blob.Place()))
		l.add([]byte{queueCounter}, blob.Size)
	} else {
		l.txn.Delete(memberKey(blob.Warm))
	}
	l.count(blob, -1)
}

// reindex changes when a hot blob is due to be packed.
func (l *ledger) reindex(from, to Blob, references int64) {
	l.txn.Delete(hotKey(from))
	l.count(from, -1)
	l.addBlob(to, references)
}

func (l *ledger) count(blob Blob, sign int64) {
	if blob.Warm == nil {
		l.add([]byte{hotCounter}, sign*blob.Size)
		return
	}
	l.add([]byte{warmCounter}, sign*blob.Size)
	if blob.Warm.hasRedundancy {
		l.add([]byte{crossSiteCounter}, sign*blob.Size)
	}
	l.add(idKey(liveCounter, blob.Warm.Volume.ID), sign*blob.Warm.Length)
	l.add([]byte{deadCounter}, -sign*blob.Warm.Length)
}

// close adds the counters' changes to the transaction, and returns it.
func (l *ledger) close() *kv.Txn {
	for counter, amount := range l.adds {
		l.txn.Add([]byte(counter), amount)
	}
	return l.txn
}
