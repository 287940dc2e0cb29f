package dataset

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// Keys names a distribution of keys.
type Keys string

const (
	// Uniform keys are random.
	Uniform Keys = "uniform"
	// Skewed keys crowd towards the least key, and a third or more are that key.
	Skewed Keys = "skewed"
	// Equal keys are all the least key.
	Equal Keys = "equal"
)

// A Spec determines every byte of a data set.
type Spec struct {
	Format  record.Format
	Records int64
	Keys    Keys
	Seed    uint64
	// Text makes each record a line of printable ASCII.
	Text bool
}

// Check refuses what cannot be generated.
func (s Spec) Check() error {
	if err := s.Format.Check(); err != nil {
		return err
	}
	switch {
	case s.Keys != Uniform && s.Keys != Skewed && s.Keys != Equal:
		return fmt.Errorf("keys must be %s, %s or %s, not %q", Uniform, Skewed, Equal, s.Keys)
	case s.Records < 0 || s.Records > math.MaxInt64/2/int64(s.Format.Bytes):
		return fmt.Errorf("a blob cannot hold %d records", s.Records)
	case s.Text && s.Format.KeyBytes == s.Format.Bytes:
		return errors.New("a line of text needs a byte after its key, for the newline")
	}
	return nil
}

// Generate writes a new blob and returns its GUID. If it fails, it deletes the blob.
func Generate(ctx context.Context, s store.Store, spec Spec, replicas int) (string, error) {
	if err := spec.Check(); err != nil {
		return "", err
	}
	guid := s.NewGUID()
	if err := spec.write(ctx, s, guid, replicas); err != nil {
		return "", errors.Join(fmt.Errorf("writing the records: %w", err), store.Discard(ctx, s, guid))
	}
	return guid, nil
}

func (s Spec) write(ctx context.Context, to store.Store, guid string, replicas int) error {
	blob, err := to.Create(ctx, guid, replicas)
	if err != nil {
		return err
	}
	defer blob.Close()
	recordBytes, tractBytes := int64(s.Format.Bytes), int64(to.TractBytes())
	size := s.Records * recordBytes
	if size == 0 {
		return nil
	}
	if _, err := blob.Extend(ctx, size); err != nil {
		return err
	}
	return eachTract(ctx, to, store.Tracts(size, to.TractBytes()), int(tractBytes+2*recordBytes), func(ctx context.Context, tract int64, buf []byte) error {
		// A record that straddles two tracts is made for both.
		start := tract * tractBytes
		skip, length := start%recordBytes, min(tractBytes, size-start)
		for at := int64(0); at < skip+length; at += recordBytes {
			s.fill(buf[at:at+recordBytes], (start+at)/recordBytes)
		}
		return blob.WriteTract(ctx, tract, buf[skip:skip+length])
	})
}

// fill makes a record from the seed and its index alone.
func (s Spec) fill(b []byte, index int64) {
	var source rand.PCG
	source.Seed(s.Seed, uint64(index)*0x9e3779b97f4a7c15)
	rest := b
	for ; len(rest) >= 8; rest = rest[8:] {
		binary.LittleEndian.PutUint64(rest, source.Uint64())
	}
	for i, word := 0, source.Uint64(); i < len(rest); i, word = i+1, word>>8 {
		rest[i] = byte(word)
	}
	switch keyBytes := uint64(s.Format.KeyBytes); s.Keys {
	case Skewed:
		clear(b[:min(source.Uint64()%(keyBytes+keyBytes/2+1), keyBytes)])
	case Equal:
		clear(b[:keyBytes])
	}
	if s.Text {
		const printable = '~' - ' ' + 1
		for i, c := range b {
			b[i] = ' ' + byte(uint(c)*printable>>8)
		}
		b[len(b)-1] = '\n'
	}
}
