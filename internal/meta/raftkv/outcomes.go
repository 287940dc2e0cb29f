package raftkv

import (
	"hash/maphash"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// outcomeBytes is the length of one stored outcome: an ID, and 1 for a conflict.
const outcomeBytes = len(kv.TxnID{}) + 1

// An outcomeWindow makes commits idempotent, by remembering the outcomes of the latest
// transactions.
//
// A caller whose commit timed out sends it again, so the log may hold two
// copies. The later copy must repeat the outcome of the earlier, even a
// conflict that no longer holds, because the caller may have acted on it. So
// every transaction takes a revision, and the window has the outcome of every
// revision above a floor. Any earlier copy has a revision above the
// transaction's Base. So if Base is at least the floor, that copy is in the
// window or does not exist.
type outcomeWindow struct {
	floor kv.Revision
	// ring has one outcome for each revision above floor. ring[oldest] is that of
	// floor+1.
	ring   []outcome
	oldest int
	// chains is a chained hash table from ID to ring slot, with one bucket for
	// each slot that the ring may have. A Go map took twice the memory, and most
	// of the start-up time.
	chains []link
	seed   maphash.Seed
}

// A link is a slot of the ring plus one, or 0 at the end of a chain.
type link uint32

type outcome struct {
	id       kv.TxnID
	conflict bool
	// endsRecord marks the last outcome of a stored record, which is keyed by
	// its revision and is deleted with it.
	endsRecord bool
	next       link
}

// A callResult is the result of a call: the revision of its commit, or an error.
type callResult struct {
	revision kv.Revision
	err      error
}

func (o outcome) callResult(revision kv.Revision) callResult {
	if o.conflict {
		return callResult{err: kv.ErrConflict}
	}
	return callResult{revision: revision}
}

func (o outcome) appendTo(record []byte) []byte {
	record = append(record, o.id[:]...)
	if o.conflict {
		return append(record, 1)
	}
	return append(record, 0)
}

// revision returns the last one issued.
func (w *outcomeWindow) revision() kv.Revision { return w.floor + kv.Revision(len(w.ring)) }

func (w *outcomeWindow) chain(id kv.TxnID) *link {
	return &w.chains[maphash.Bytes(w.seed, id[:])%uint64(len(w.chains))]
}

// find returns the link to an ID's outcome, or the end of its chain.
func (w *outcomeWindow) find(id kv.TxnID) *link {
	at := w.chain(id)
	for *at != 0 && w.ring[*at-1].id != id {
		at = &w.ring[*at-1].next
	}
	return at
}

// lookUp returns the result of a transaction that must not be run, because it
// has run already or is too old to tell. Otherwise settled is false.
func (w *outcomeWindow) lookUp(txn *kv.Txn) (_ callResult, settled bool) {
	if slot := int(*w.find(txn.ID)) - 1; slot >= 0 {
		age := (slot - w.oldest + len(w.ring)) % len(w.ring)
		return w.ring[slot].callResult(w.floor + 1 + kv.Revision(age)), true
	}
	if txn.Base < w.floor {
		return callResult{err: kv.ErrOutcomeUnknown}, true
	}
	return callResult{}, false
}

// push gives an outcome the next revision, and evicts the oldest if the ring is
// full. It reports whether the stored record keyed by the new floor can now be
// deleted.
func (w *outcomeWindow) push(newest outcome) (recordExpired bool) {
	slot := len(w.ring)
	if slot < len(w.chains) {
		w.ring = append(w.ring, outcome{})
	} else {
		slot = w.oldest
		evicted := w.ring[slot]
		*w.find(evicted.id) = evicted.next
		w.oldest, w.floor = (slot+1)%len(w.ring), w.floor+1
		recordExpired = evicted.endsRecord
	}
	head := w.chain(newest.id)
	newest.next, *head = *head, link(slot+1)
	w.ring[slot] = newest
	return recordExpired
}

// endRecord notes that the newest outcome is the last of its record.
func (w *outcomeWindow) endRecord() { w.ring[(w.oldest+len(w.ring)-1)%len(w.ring)].endsRecord = true }

func loadWindow(db database, at position, capacity int) (*outcomeWindow, error) {
	count := uint64(at.revision - at.floor)
	if count > uint64(capacity) {
		return nil, corrupt("the state claims %d outcomes, more than its window holds", count)
	}
	w := &outcomeWindow{floor: at.floor, ring: make([]outcome, 0, count), chains: make([]link, capacity), seed: maphash.MakeSeed()}
	iterator, err := db.NewIter(spaceBounds(outcomeSpace))
	if err != nil {
		return nil, err
	}
	defer iterator.Close()
	for valid := iterator.SeekGE(outcomeKey(at.floor + 1)); valid; valid = iterator.Next() {
		if err := w.loadRecord(iterator.Key(), iterator.Value()); err != nil {
			return nil, err
		}
	}
	if err := iterator.Error(); err != nil {
		return nil, pebbleError(err)
	}
	if w.revision() != at.revision {
		return nil, corrupt("the outcomes end at revision %d, and the state at %d", w.revision(), at.revision)
	}
	return w, nil
}

// loadRecord skips the outcomes at the start of the oldest record that are below the floor.
func (w *outcomeWindow) loadRecord(key, record []byte) error {
	last, _, err := splitNumber(key[1:])
	if err != nil {
		return err
	}
	wanted := last - uint64(w.revision())
	if wanted == 0 || len(record)%outcomeBytes != 0 || wanted > uint64(len(record)/outcomeBytes) {
		return corrupt("the outcomes after revision %d are missing", w.revision())
	}
	for record = record[len(record)-int(wanted)*outcomeBytes:]; len(record) > 0; record = record[outcomeBytes:] {
		w.push(outcome{id: kv.TxnID(record), conflict: record[outcomeBytes-1] != 0})
	}
	w.endRecord()
	return nil
}
