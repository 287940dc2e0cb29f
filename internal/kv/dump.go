package kv

import "context"

// A Dumper can read everything that it holds from one state.
type Dumper interface {
	// Dump visits every counter that is not 0 and then every key, each in bytewise order,
	// from a state that includes every commit that returned before the call. Commits go
	// on meanwhile. A record is valid only during its visit, whose error ends the dump.
	Dump(ctx context.Context, visit func(Record) error) error
}

// A Record is a key and its Value or, if Counter is set, a counter and its Amount.
type Record struct {
	Key, Value []byte
	Counter    bool
	Amount     int64
}
