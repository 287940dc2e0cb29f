// Package kv defines an ordered, transactional key-value store. It knows
// nothing of S3: callers read, decide, commit on condition that what they read
// still holds, and start again if it does not.
package kv

import (
	"context"
	"crypto/rand"
	"errors"
)

// A Store is a key-value engine. It is safe for concurrent use.
type Store interface {
	// Read answers the whole query from one state, which includes every commit
	// that returned before the call.
	Read(ctx context.Context, query Query) (Result, error)

	// Commit applies the whole transaction durably, and returns its revision.
	// After ErrConflict or ErrInvalid it was not applied and never will be.
	// After any other error it may have been, or may yet be: to find out, commit
	// it again under the same ID.
	Commit(ctx context.Context, txn *Txn) (Revision, error)
}

var (
	// ErrConflict means that a condition of the transaction did not hold.
	ErrConflict = errors.New("transaction conflict")
	// ErrInvalid means that a query or transaction is malformed or past a limit.
	ErrInvalid = errors.New("invalid request")
	// ErrOutcomeUnknown means that a transaction's Base is older than the outcomes
	// that the store remembers. It was not applied now, but may have been before.
	ErrOutcomeUnknown = errors.New("outcome of the transaction is unknown")
)

// Limits of every engine.
const (
	// MaxKeyBytes fits an entry of a PostgreSQL index, which holds about 2,700 bytes.
	MaxKeyBytes = 2 << 10
	// MaxTxnBytes bounds the keys and values of one transaction together.
	MaxTxnBytes = 32 << 20
	// MaxRangeBytes bounds a page of a range: one that reaches it ends early,
	// with More set. A page always has room for one entry.
	MaxRangeBytes = 4 << 20
)

// A Revision names a commit, and is higher than that of every commit and read
// that returned before the commit began. Commits that overlap may take effect
// in either order, whatever their revisions. Zero means "absent". The top 16 bits
// are the cluster's incarnation, so that a restored store never issues one twice.
type Revision uint64

// An Entry is a key as it was read. Its slices belong to the caller.
type Entry struct {
	Key, Value []byte
	// Revision is that of the last commit that wrote the key, or 0 if it is absent.
	Revision Revision
}

// Exists reports whether the key was there.
func (e Entry) Exists() bool { return e.Revision != 0 }

// A Query names keys, counters and ranges to read together.
type Query struct {
	Keys [][]byte
	// Counters have a namespace of their own: no key or range shows them.
	Counters [][]byte
	Ranges   []Range
}

// A Range asks for the keys from Start up to but not including End, in bytewise order.
type Range struct {
	Start, End []byte
	// Limit is the most entries to return. It must be positive.
	Limit int
	// If Delimiter is set, the keys that agree up to the end of its first
	// occurrence at or after byte DelimiterFrom are a group. Only the first key
	// of a group is returned, and the others cost nothing to pass over.
	Delimiter     []byte
	DelimiterFrom int
}

// A Result answers a Query, item for item.
type Result struct {
	// Revision is at least that of every commit in the state read. Every commit
	// that begins later has a higher one, but one that is under way may not.
	Revision Revision
	Entries  []Entry
	// Counters that were never added to are 0.
	Counters []int64
	Pages    []Page
	// LowOnSpace says that the store is nearly out of space. Commits still work, but
	// those that only add should not be made, so that those that delete can be.
	LowOnSpace bool
}

// A Page is the start of a Range.
type Page struct {
	Entries []Entry
	// More reports that the range has keys after the last entry and its group.
	More bool
}

// PrefixEnd returns the least key above all that start with prefix, or nil if
// there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}

// A TxnID tells a retry from a new transaction.
type TxnID [16]byte

// A Txn is a set of changes and the conditions for making them. The conditions
// are all checked before any change is made.
type Txn struct {
	ID TxnID
	// Base is the Revision of a read made before the first attempt to commit.
	// It tells the store how far back an earlier attempt could lie.
	Base Revision

	Unchanged []KeyRevision
	Empty     []Span
	// AtMost holds if each counter is at most its amount.
	AtMost []CounterAmount

	// Writes are made in order.
	Writes []Write
	Adds   []CounterAmount
}

// A KeyRevision holds if the key has that revision, or is absent if it is 0.
type KeyRevision struct {
	Key      []byte
	Revision Revision
}

// A Span holds if no key lies from Start up to but not including End.
type Span struct{ Start, End []byte }

// A CounterAmount pairs a counter with a bound or an addend.
type CounterAmount struct {
	Counter []byte
	Amount  int64
}

// A Write puts or deletes a key.
type Write struct {
	Key, Value []byte
	Delete     bool
}

// NewTxn starts a transaction that follows a read at revision base.
func NewTxn(base Revision) *Txn {
	txn := &Txn{Base: base}
	rand.Read(txn.ID[:])
	return txn
}

// IfUnchanged requires that each key is still as it was read.
func (t *Txn) IfUnchanged(entries ...Entry) {
	for _, entry := range entries {
		t.Unchanged = append(t.Unchanged, KeyRevision{entry.Key, entry.Revision})
	}
}

// IfEmpty requires that no key starts with prefix.
func (t *Txn) IfEmpty(prefix []byte) { t.Empty = append(t.Empty, Span{prefix, PrefixEnd(prefix)}) }

// Put sets a key.
func (t *Txn) Put(key, value []byte) { t.Writes = append(t.Writes, Write{Key: key, Value: value}) }

// Delete removes a key, if it is there.
func (t *Txn) Delete(key []byte) { t.Writes = append(t.Writes, Write{Key: key, Delete: true}) }

// Add adds to a counter. Additions never conflict with each other.
func (t *Txn) Add(counter []byte, amount int64) {
	if amount != 0 {
		t.Adds = append(t.Adds, CounterAmount{counter, amount})
	}
}
