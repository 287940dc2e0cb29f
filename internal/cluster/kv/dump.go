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

// A Pager serves a dump in pages, which can cross a network.
type Pager interface {
	// DumpPage begins a dump if cursor is empty. Next is empty after the last page.
	// A dump is forgotten when it has been left for some minutes.
	DumpPage(ctx context.Context, cursor []byte) (records []Record, next []byte, err error)
}

// DumpPages is Dump for a Pager.
func DumpPages(ctx context.Context, pager Pager, visit func(Record) error) error {
	var cursor []byte
	for {
		records, next, err := pager.DumpPage(ctx, cursor)
		if err != nil {
			return err
		}
		for _, record := range records {
			if err := visit(record); err != nil {
				return err
			}
		}
		cursor = next
		if len(cursor) == 0 {
			return nil
		}
	}
}
