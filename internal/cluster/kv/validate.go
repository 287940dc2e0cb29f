package kv

import (
	"bytes"
	"fmt"
)

const (
	// MaxItems bounds the conditions and changes of one transaction together,
	// and the keys, counters and ranges of one query.
	MaxItems = 1 << 20

	// maxBoundBytes leaves room to resume a range just after the longest key.
	maxBoundBytes = MaxKeyBytes + 1
)

// Validate returns an error that wraps ErrInvalid if no engine would answer the query.
func (q Query) Validate() error {
	var size sizes
	for _, key := range q.Keys {
		size.addKey(key)
	}
	for _, counter := range q.Counters {
		size.addKey(counter)
	}
	for _, r := range q.Ranges {
		if r.Limit <= 0 {
			return fmt.Errorf("%w: a range has a limit of %d", ErrInvalid, r.Limit)
		}
		if r.DelimiterFrom < 0 {
			return fmt.Errorf("%w: a range looks for its delimiter from byte %d", ErrInvalid, r.DelimiterFrom)
		}
		size.addSpan(r.Start, r.End)
	}
	return size.check()
}

// Validate returns an error that wraps ErrInvalid if no engine would commit the
// transaction. No store is ever at revision 0, so that is not a valid Base.
func (t *Txn) Validate() error {
	if t.ID == (TxnID{}) {
		return fmt.Errorf("%w: the transaction has no ID", ErrInvalid)
	}
	if t.Base == 0 {
		return fmt.Errorf("%w: the transaction has no Base: use the revision of a read", ErrInvalid)
	}
	size := t.sizes()
	if size.totalBytes > MaxTxnBytes {
		return fmt.Errorf("%w: a transaction of %d bytes is past the limit of %d", ErrInvalid, size.totalBytes, MaxTxnBytes)
	}
	return size.check()
}

func (t *Txn) sizes() sizes {
	var size sizes
	for _, condition := range t.Unchanged {
		size.addKey(condition.Key)
	}
	for _, span := range t.Empty {
		size.addSpan(span.Start, span.End)
	}
	for _, bound := range t.AtMost {
		size.addKey(bound.Counter)
	}
	for _, write := range t.Writes {
		size.addKey(write.Key)
		size.totalBytes += len(write.Value)
	}
	for _, add := range t.Adds {
		size.addKey(add.Counter)
	}
	return size
}

// sizes measures a request against the limits.
type sizes struct {
	items, totalBytes, longestKeyBytes, longestBoundBytes int
}

func (s *sizes) addKey(key []byte) {
	s.items++
	s.totalBytes += len(key)
	s.longestKeyBytes = max(s.longestKeyBytes, len(key))
}

func (s *sizes) addSpan(start, end []byte) {
	s.items++
	s.totalBytes += len(start) + len(end)
	s.longestBoundBytes = max(s.longestBoundBytes, len(start), len(end))
}

func (s *sizes) check() error {
	switch {
	case s.items > MaxItems:
		return fmt.Errorf("%w: %d items are past the limit of %d", ErrInvalid, s.items, MaxItems)
	case s.longestKeyBytes > MaxKeyBytes:
		return fmt.Errorf("%w: a key of %d bytes is past the limit of %d", ErrInvalid, s.longestKeyBytes, MaxKeyBytes)
	case s.longestBoundBytes > maxBoundBytes:
		return fmt.Errorf("%w: a range bound of %d bytes is past the limit of %d", ErrInvalid, s.longestBoundBytes, maxBoundBytes)
	}
	return nil
}

// Group returns the prefix of key that names its group, or nil if it is in none.
func (r Range) Group(key []byte) []byte {
	if len(r.Delimiter) == 0 || r.DelimiterFrom > len(key) {
		return nil
	}
	at := bytes.Index(key[r.DelimiterFrom:], r.Delimiter)
	if at < 0 {
		return nil
	}
	return key[:r.DelimiterFrom+at+len(r.Delimiter)]
}
