package raftkv

import (
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// entryVersion opens the data of a log entry. An entry with no transactions is
// a barrier.
//
//	| version: 1 | transaction | transaction | …
const entryVersion = 1

func encodeEntry(calls []call) []byte {
	sizeBytes := 1
	for _, call := range calls {
		sizeBytes += len(call.txn)
	}
	data := append(make([]byte, 0, sizeBytes), entryVersion)
	for _, call := range calls {
		data = append(data, call.txn...)
	}
	return data
}

// decodeEntry calls visit for each transaction of an entry. The transaction is
// valid only during that call.
func decodeEntry(data []byte, visit func(*kv.Txn) error) (err error) {
	if len(data) == 0 || data[0] < entryVersion {
		return corrupt("the entry has no version")
	}
	if data[0] > entryVersion {
		return fmt.Errorf("the entry has version %d: %w", data[0], base.ErrNewerFormat)
	}
	var txn kv.Txn
	for data = data[1:]; len(data) > 0; {
		if data, err = txn.Decode(data); err != nil {
			return corrupt("%v", err)
		}
		if err := visit(&txn); err != nil {
			return err
		}
	}
	return nil
}
