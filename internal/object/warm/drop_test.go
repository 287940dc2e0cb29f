package warm

import (
	"context"
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

// To a catalog that does not know its volumes, a cell whose code is no longer the best looks ready to be dropped.
func TestACatalogThatMayBeIgnorantDropsNoCell(t *testing.T) {
	refusal := errors.New("refused")
	for _, kind := range []string{"foreign", "old", "restored"} {
		t.Run(kind, func(t *testing.T) {
			simulate(t, 6, func(f *fixture) {
				f.cluster.SetStates(make([]tlt.SlotState, 4)...)
				f.put(blobBytes, "key")
				f.run()
				f.cluster.SetStates(make([]tlt.SlotState, 6)...)

				ignorant, want := kvtest.NewMemory(), refusal
				var options writeonce.Options
				var config Config
				switch kind {
				case "foreign":
					options.MayDelete = func(context.Context, *model.Layout) error { return refusal }
				case "old":
					config.MayDropCell = func(context.Context) error { return refusal }
				case "restored":
					f.must(catalog.New(ignorant).BeginIncarnation(f.ctx, 1))
					want = nil
				}
				blobs := writeonce.New(f.cluster.View(), options)
				defer blobs.Close()
				_, err := f.tier(ignorant, blobs, config).RunOnce(f.ctx, Options{}, func(Progress) {})
				if !errors.Is(err, want) {
					f.t.Errorf("the run ended with %v", err)
				}
				if cells, err := f.blobs.Cells(f.ctx); err != nil || len(cells) != 1 {
					f.t.Fatalf("%+v, %v", cells, err)
				}
			})
		})
	}
}
