package dataset

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store"
)

// The ways in which output can be wrong.
var (
	ErrOrder    = errors.New("the output is out of order")
	ErrCount    = errors.New("the output has the wrong number of records")
	ErrChecksum = errors.New("the output's records are not the input's: their checksums differ")
)

// Validate checks that the outputs, end to end, hold the input's records in the
// order of their keys. It returns how many there are.
func Validate(ctx context.Context, s store.Store, format record.Format, input string, outputs []string) (int64, error) {
	scanner := scanner{store: s, format: format, seed: maphash.MakeSeed()}
	var got, want summary
	for _, guid := range outputs {
		if err := scanner.scan(ctx, guid, &got); err != nil {
			return 0, err
		}
		if got.disorder > 0 {
			return 0, fmt.Errorf("%w: record %d, in blob %s, has a lesser key than the one before it", ErrOrder, got.disorder, guid)
		}
	}
	if err := scanner.scan(ctx, input, &want); err != nil {
		return 0, err
	}
	switch {
	case got.records != want.records:
		return 0, fmt.Errorf("%w: %d, where the input has %d", ErrCount, got.records, want.records)
	case got.checksum != want.checksum:
		return 0, ErrChecksum
	}
	return got.records, nil
}

// A summary describes consecutive records.
type summary struct {
	records int64
	// checksum is the sum of the records' hashes, which their order does not change.
	checksum          uint64
	firstKey, lastKey []byte
	// disorder is the index of the first record that is out of order, or 0.
	disorder int64
}

func (s *summary) append(next summary) {
	switch {
	case s.disorder > 0:
	case bytes.Compare(next.firstKey, s.lastKey) < 0:
		s.disorder = s.records
	case next.disorder > 0:
		s.disorder = s.records + next.disorder
	}
	s.records += next.records
	s.checksum += next.checksum
	s.lastKey = next.lastKey
}

type scanner struct {
	store  store.Store
	format record.Format
	seed   maphash.Seed
}

// scan appends a blob's records to total.
func (s scanner) scan(ctx context.Context, guid string, total *summary) error {
	file, err := record.Open(ctx, s.store, guid, s.format)
	if err != nil {
		return err
	}
	defer file.Close()
	tracts := make([]summary, file.Tracts())
	err = eachTract(ctx, s.store, file.Tracts(), file.BufferBytes(), func(ctx context.Context, tract int64, buf []byte) error {
		records, _, err := file.ReadTract(ctx, tract, buf)
		if err == nil {
			tracts[tract] = s.summarize(records)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, tract := range tracts {
		total.append(tract)
	}
	return nil
}

func (s scanner) summarize(records []byte) summary {
	sum := summary{firstKey: bytes.Clone(records[:s.format.KeyBytes])}
	var previous []byte
	for r := range slices.Chunk(records, s.format.Bytes) {
		key := r[:s.format.KeyBytes]
		if sum.disorder == 0 && bytes.Compare(key, previous) < 0 {
			sum.disorder = sum.records
		}
		previous = key
		sum.records++
		sum.checksum += maphash.Bytes(s.seed, r)
	}
	sum.lastKey = bytes.Clone(previous)
	return sum
}
