// Package erasure is the Reed-Solomon code of cells: systematic, over GF(2^8),
// with the matrix that klauspost/reedsolomon derives from Vandermonde's. Stored
// parity depends on that choice.
//
// Byte i of any shard depends only on byte i of the others. So the same range
// of any Data shards gives that range of the rest.
package erasure

import (
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"

	"github.com/flatstore/flatstore/tlt"
)

// maxCachedWidth bounds memory. The library keeps an inverse for every choice of
// shards that it has decoded from, for good: 10+4 has 1,001, but 24+8 ten million.
const maxCachedWidth = 14

// Coders keeps a coder for each code, since making one inverts a matrix. The
// zero value is ready to use, and it is safe for concurrent use.
type Coders struct{ byCode sync.Map }

func (c *Coders) of(code tlt.Code) (reedsolomon.Encoder, error) {
	if coder, ok := c.byCode.Load(code); ok {
		return coder.(reedsolomon.Encoder), nil
	}
	// One goroutine for each call: callers work on several stripes at once.
	coder, err := reedsolomon.New(code.Data, code.Parity,
		reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(code.Width() <= maxCachedWidth))
	if err != nil {
		return nil, fmt.Errorf("code %s: %w", code, err)
	}
	c.byCode.Store(code, coder)
	return coder, nil
}

// Encode fills the parity shards from the data shards. All are of one length.
func (c *Coders) Encode(code tlt.Code, shards [][]byte) error {
	coder, err := c.of(code)
	if err != nil {
		return err
	}
	return coder.Encode(shards)
}

// Rebuild computes one column into a buffer. Shards has an element for every
// column, nil for those that are missing, and the others are as long as the buffer.
func (c *Coders) Rebuild(code tlt.Code, shards [][]byte, column int, into []byte) error {
	coder, err := c.of(code)
	if err != nil {
		return err
	}
	// The library fills an empty shard in place if it has the capacity, and
	// otherwise succeeds in a buffer of its own.
	shards = append([][]byte(nil), shards...)
	shards[column] = into[:0:len(into)]
	wanted := make([]bool, code.Width())
	wanted[column] = true
	if err := coder.ReconstructSome(shards, wanted); err != nil {
		return fmt.Errorf("rebuild column %d of %s: %w", column, code, err)
	}
	if got := len(shards[column]); got != len(into) {
		return fmt.Errorf("rebuild %d bytes of %s from shards of %d: %w", len(into), code, got, reedsolomon.ErrShardSize)
	}
	return nil
}
