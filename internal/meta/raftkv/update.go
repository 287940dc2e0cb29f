package raftkv

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// An update turns the transactions of one log entry into one Pebble batch. Each
// transaction sees the changes of those before it.
type update struct {
	before *priorState
	batch  *pebble.Batch
	// indexed is a readable copy of the first copiedBytes of batch. It is made
	// only when a transaction requires a span to be empty, which is rare.
	indexed       *pebble.Batch
	copiedBytes   int
	outcomeWindow *outcomeWindow

	// revisions and counters hold all that the entry has read or changed, so
	// that a key which its transactions share costs one lookup.
	revisions map[string]kv.Revision
	counters  map[string]*counter

	outcomes []byte
	results  []callResult
	key      []byte
}

type counter struct{ stored, amount int64 }

func (u *update) run(txn *kv.Txn) error {
	if earlier, settled := u.outcomeWindow.lookUp(txn); settled {
		u.results = append(u.results, earlier)
		return nil
	}
	holds, err := u.holds(txn)
	if err != nil {
		return err
	}
	result := outcome{id: txn.ID, conflict: !holds}
	recordExpired := u.outcomeWindow.push(result)
	if recordExpired {
		if err := u.batch.Delete(outcomeKey(u.outcomeWindow.floor), nil); err != nil {
			return err
		}
	}
	u.outcomes = result.appendTo(u.outcomes)
	u.results = append(u.results, result.callResult(u.outcomeWindow.revision()))
	if !holds {
		return nil
	}
	return u.change(txn, u.outcomeWindow.revision())
}

func (u *update) holds(txn *kv.Txn) (bool, error) {
	for _, condition := range txn.Unchanged {
		if revision, err := u.revision(condition.Key); err != nil || revision != condition.Revision {
			return false, err
		}
	}
	for _, span := range txn.Empty {
		if empty, err := u.empty(span); err != nil || !empty {
			return false, err
		}
	}
	for _, bound := range txn.AtMost {
		if counter, err := u.counter(bound.Counter); err != nil || counter.amount > bound.Amount {
			return false, err
		}
	}
	return true, nil
}

func (u *update) change(txn *kv.Txn, revision kv.Revision) error {
	for _, write := range txn.Writes {
		if err := u.write(write, revision); err != nil {
			return err
		}
	}
	for _, add := range txn.Adds {
		counter, err := u.counter(add.Counter)
		if err != nil {
			return err
		}
		counter.amount += add.Amount
	}
	return nil
}

func (u *update) write(write kv.Write, revision kv.Revision) error {
	u.key = append(append(u.key[:0], keySpace), write.Key...)
	if write.Delete {
		u.revisions[string(write.Key)] = 0
		return u.batch.Delete(u.key, nil)
	}
	u.revisions[string(write.Key)] = revision
	set := u.batch.SetDeferred(len(u.key), numberBytes+len(write.Value))
	copy(set.Key, u.key)
	binary.BigEndian.PutUint64(set.Value, uint64(revision))
	copy(set.Value[numberBytes:], write.Value)
	return set.Finish()
}

func (u *update) revision(key []byte) (kv.Revision, error) {
	if revision, known := u.revisions[string(key)]; known {
		return revision, nil
	}
	revision, err := u.before.number(keySpace, key)
	u.revisions[string(key)] = kv.Revision(revision)
	return kv.Revision(revision), err
}

func (u *update) counter(name []byte) (*counter, error) {
	if known := u.counters[string(name)]; known != nil {
		return known, nil
	}
	amount, err := u.before.number(counterSpace, name)
	loaded := &counter{stored: int64(amount), amount: int64(amount)}
	u.counters[string(name)] = loaded
	return loaded, err
}

func (u *update) empty(span kv.Span) (bool, error) {
	lower, upper := spanBounds(span.Start, span.End)
	if bytes.Compare(lower, upper) >= 0 {
		return true, nil
	}
	if err := u.catchUpIndexed(); err != nil {
		return false, err
	}
	iterator, err := u.indexed.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return false, err
	}
	found := iterator.First()
	return !found, pebbleError(iterator.Close())
}

func (u *update) catchUpIndexed() error {
	if u.indexed == nil {
		u.indexed = u.before.machine.db.NewIndexedBatch()
	}
	changes := u.batch.Reader()
	changes, u.copiedBytes = changes[u.copiedBytes:], len(changes)
	for {
		kind, key, record, more, err := changes.Next()
		switch {
		case !more:
			return err
		case kind == pebble.InternalKeyKindDelete:
			err = u.indexed.Delete(key, nil)
		default:
			err = u.indexed.Set(key, record, nil)
		}
		if err != nil {
			return err
		}
	}
}

func (u *update) close() {
	u.before.close()
	if u.indexed != nil {
		u.indexed.Close()
	}
}

// finish adds the records that are written once for the whole entry.
func (u *update) finish() (err error) {
	for name, counter := range u.counters {
		u.key = append(append(u.key[:0], counterSpace), name...)
		switch counter.amount {
		case counter.stored:
		case 0:
			err = errors.Join(err, u.batch.Delete(u.key, nil))
		default:
			err = errors.Join(err, u.batch.Set(u.key, binary.BigEndian.AppendUint64(nil, uint64(counter.amount)), nil))
		}
	}
	if len(u.outcomes) > 0 {
		u.outcomeWindow.endRecord()
		err = errors.Join(err, u.batch.Set(outcomeKey(u.outcomeWindow.revision()), u.outcomes, nil))
	}
	return err
}
