package backup

import (
	"context"
	"slices"

	"github.com/klauspost/compress/snappy"

	"github.com/flatstore/flatstore/internal/base/inorder"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// Check checks every tract that the backup is known to have written, and calls
// report for each, never concurrently. store is the metaservers' store. Streams
// may be added and freed meanwhile.
func Check(ctx context.Context, store kv.Store, checker *writeonce.Checker, report func(model.TractID, []writeonce.Fault) error) error {
	stored, err := openInventory(ctx, store)
	if err != nil {
		return err
	}
	all := stored.inventory()
	needed := all
	needed.streams = slices.Clone(all.streams)
	needed.keep(1)

	group, ctx := inorder.WithContext(ctx, checker.Window())
	for _, s := range all.streams {
		for number := range s.written() {
			tract := writeonce.BackupTract{ID: s.name.tract(number), MaxBytes: maxTractBytes(), Kept: keptIn(store, s.name)}
			err := group.Go(1, func() (func() error, error) {
				faults, err := checker.CheckBackupTract(ctx, tract)
				if !needed.has(s.name) {
					// A newer snapshot has replaced this stream, as happens after a disk
					// is lost. So its lost tracts do not matter.
					faults = slices.DeleteFunc(faults, func(fault writeonce.Fault) bool { return fault.Unreadable })
				}
				return func() error { return report(tract.ID, faults) }, err
			})
			if err != nil {
				return group.Wait(err)
			}
		}
	}
	return group.Wait(nil)
}

// maxTractBytes leaves a block for the fields around a piece's data.
func maxTractBytes() int { return snappy.MaxEncodedLen(pieceBytes) + blockBytes }

// written returns how many of a stream's tracts are durable and part of the backup.
func (s stream) written() int {
	if !s.complete && s.last == 0 {
		return 0
	}
	return s.tracts - aheadTracts
}

func (v *inventory) has(n name) bool {
	return slices.ContainsFunc(v.streams, func(s stream) bool { return s.name == n })
}

// keptIn returns a function that reports whether a stream is still in the
// inventory. A stream is freed only after it has left the inventory.
func keptIn(store kv.Store, n name) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		blobs, err := Blobs(ctx, store)
		return slices.Contains(blobs, writeonce.GUID(n)), err
	}
}

// Blobs returns the blobs that the backup consists of now. A blob is listed
// before any of it is written.
func Blobs(ctx context.Context, store kv.Store) (blobs []writeonce.GUID, err error) {
	stored, err := openInventory(ctx, store)
	if err != nil {
		return nil, err
	}
	for _, s := range stored.inventory().streams {
		blobs = append(blobs, writeonce.GUID(s.name))
	}
	return blobs, nil
}
