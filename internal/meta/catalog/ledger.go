package catalog

import "github.com/flatstore/flatstore/internal/cluster/kv"

// A ledger is a transaction that blobs come and go in. Whatever records where a
// blob lies changes here and nowhere else: its own record, the index of hot
// blobs, the members of volumes, the queue and the counters.
type ledger struct {
	txn  *kv.Txn
	adds map[string]int64
}

func newLedger(base kv.Revision) ledger {
	return ledger{txn: kv.NewTxn(base), adds: map[string]int64{}}
}

func (l *ledger) add(counter []byte, amount int64) { l.adds[string(counter)] += amount }

// arrive records a blob at its place.
func (l *ledger) arrive(blob Blob, references int64) {
	l.txn.Put(idKey(blobSpace, blob.ID), encodeBlob(blob, references))
	if blob.Warm == nil {
		l.txn.Put(hotKey(blob), encodePlace(Place{Size: blob.Size}))
	} else {
		l.txn.Put(memberKey(blob.Warm), encodeIDs([]BlobID{blob.ID}))
	}
	l.count(blob, 1)
}

// leave takes a blob from its place, but leaves its record to the caller. A hot
// copy joins the queue. A range of a volume stays, dead, until that is compacted.
func (l *ledger) leave(blob Blob) {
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
	l.arrive(to, references)
}

func (l *ledger) count(blob Blob, sign int64) {
	if blob.Warm == nil {
		l.add([]byte{hotCounter}, sign*blob.Size)
		return
	}
	l.add([]byte{warmCounter}, sign*blob.Size)
	if blob.Warm.guarded {
		l.add([]byte{guardedCounter}, sign*blob.Size)
	}
	l.add(idKey(liveCounter, blob.Warm.Volume.ID), sign*blob.Warm.Length)
	l.add([]byte{deadCounter}, -sign*blob.Warm.Length)
}

// close returns the transaction.
func (l *ledger) close() *kv.Txn {
	for counter, amount := range l.adds {
		l.txn.Add([]byte(counter), amount)
	}
	return l.txn
}
