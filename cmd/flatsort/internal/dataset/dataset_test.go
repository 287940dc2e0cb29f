package dataset

import (
	"bytes"
	"context"
	"errors"
	"regexp"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store/storetest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

var standard = record.Format{Bytes: 100, KeyBytes: 10}

func generate(t *testing.T, tractBytes int, spec Spec) []byte {
	t.Helper()
	s := storetest.New(tractBytes)
	guid, err := Generate(t.Context(), s, spec, 0)
	if err != nil {
		t.Fatal(err)
	}
	return s.Get(guid)
}

func TestTheSeedDecidesTheRecordsWhateverTheTracts(t *testing.T) {
	spec := Spec{Format: standard, Records: 500, Keys: Skewed, Seed: seeded.Seed(t)}
	whole := generate(t, 1<<20, spec)
	if len(whole) != 50_000 || !bytes.Equal(whole, generate(t, 1024, spec)) {
		t.Error("records that straddle tracts differ")
	}
	spec.Seed++
	if bytes.Equal(whole, generate(t, 1024, spec)) {
		t.Error("another seed gave the same records")
	}
}

func TestTextHasItsDistributionOfKeys(t *testing.T) {
	line := regexp.MustCompile(`^[ -~]{99}\n$`)
	for keys, bounds := range map[Keys][2]int{Uniform: {1, 1}, Skewed: {280, 480}, Equal: {1000, 1000}} {
		counts, commonest := map[string]int{}, 0
		for r := range slices.Chunk(generate(t, 4096, Spec{Format: standard, Records: 1000, Keys: keys, Seed: seeded.Seed(t), Text: true}), 100) {
			if !line.Match(r) {
				t.Fatalf("%q is not a line", r)
			}
			counts[string(r[:10])]++
			commonest = max(commonest, counts[string(r[:10])])
		}
		if commonest < bounds[0] || commonest > bounds[1] {
			t.Errorf("%s: %d records have the commonest key", keys, commonest)
		}
	}
}

func TestAFailedGenerationLeavesNothing(t *testing.T) {
	s, full := storetest.New(1024), errors.New("full")
	s.Before = func(_ context.Context, call storetest.Call) error {
		if call.Method == "WriteTract" {
			return full
		}
		return nil
	}
	if _, err := Generate(t.Context(), s, Spec{Format: standard, Records: 50, Keys: Uniform}, 0); !errors.Is(err, full) || len(s.GUIDs()) > 0 {
		t.Errorf("%v, leaving %v", err, s.GUIDs())
	}
}

func TestValidateFindsEachFault(t *testing.T) {
	const records = 60
	s, input := storetest.New(1024), seeded.Bytes(seeded.Seed(t), records*100)
	sorted := slices.SortedFunc(slices.Chunk(input, 100), bytes.Compare)
	expect := func(what string, want error, output [][]byte) {
		t.Helper()
		guids := []string{s.Put(bytes.Join(output[:25], nil)), s.Put(nil), s.Put(bytes.Join(output[25:], nil))}
		if count, err := Validate(t.Context(), s, standard, s.Put(input), guids); !errors.Is(err, want) || err == nil && count != records {
			t.Errorf("%s: %d, %v, want %v", what, count, err, want)
		}
	}
	expect("sorted", nil, sorted)
	expect("one missing", ErrCount, sorted[1:])
	expect("cut short", record.ErrNotWhole, append(slices.Clone(sorted), []byte{0xff}))
	// At every place, so also between tracts and between blobs.
	for i := range records - 1 {
		output := slices.Clone(sorted)
		output[i], output[i+1] = sorted[i+1], sorted[i]
		expect("two swapped", ErrOrder, output)
		output[i], output[i+1] = sorted[i], sorted[i]
		expect("one in place of the next", ErrChecksum, output)
		output[i+1] = slices.Concat(sorted[i+1][:99], []byte{^sorted[i+1][99]})
		expect("a changed value", ErrChecksum, output)
	}
}
