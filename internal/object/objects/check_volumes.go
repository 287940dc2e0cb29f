package objects

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/base/inorder"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/places"
)

// The objects of one volume lie anywhere in the order of keys. Were volumes read only as their
// objects came up, a check would have to remember them all, and would read them again
// after an interruption. So it first reads them in their own order, and notes the few
// that are not intact. Only those are read again, object by object, to name what is affected.

const (
	// maxSuspects bounds a VolumeSurvey. Past it the damage is widespread, and every volume is suspect.
	maxSuspects = 1024
	// volumeCost is the share of the window that a volume takes.
	volumeCost = 8
)

// A VolumeSurvey is what a check knows from reading whole volumes.
type VolumeSurvey struct {
	// Epoch is that in which it began. It may have missed the volumes that were born since.
	Epoch catalog.SweepPeriod
	// After is the last volume that has been read.
	After catalog.BlobID
	Done  bool
	// Suspects are the volumes, copies and XORs that were not intact.
	Suspects []catalog.BlobID
}

func (v *VolumeSurvey) vouchesFor(place catalog.Place) bool {
	return place.Table != catalog.HotTable && place.ID.Born() < v.Epoch && !slices.Contains(v.Suspects, place.ID)
}

var errWidespread = errors.New("too many volumes are suspect")

func (w *walker) surveyVolumes(ctx context.Context) error {
	after := w.volumes.After
	if after == (catalog.BlobID{}) {
		state, err := w.catalog.SweepState(ctx)
		if err != nil {
			return err
		}
		w.volumes.Epoch = state.Period
	}
	group, ctx := inorder.WithContext(ctx, w.checker.Window())
	err := group.Wait(w.catalog.Volumes(ctx, func(volumes []catalog.Volume) error {
		for _, volume := range volumes {
			if bytes.Compare(volume.ID[:], after[:]) <= 0 || volume.LiveBytes+volume.BuddyLiveBytes == 0 {
				continue
			}
			if err := group.Go(volumeCost, w.surveyVolume(ctx, volume)); err != nil {
				return err
			}
		}
		return nil
	}))
	if errors.Is(err, errWidespread) {
		w.volumes, err = VolumeSurvey{}, nil
	}
	w.volumes.Done = true
	return err
}

func (w *walker) surveyVolume(ctx context.Context, volume catalog.Volume) inorder.Task {
	own := []catalog.Place{volume.Place}
	// The XOR of a pair is read with the first of the two.
	if guard := volume.Redundancy; guard.Exists() && (!guard.Paired() || bytes.Compare(volume.ID[:], guard.Buddy.ID[:]) < 0) {
		own = append(own, guard.RemoteCopy)
	}
	return func() (func() error, error) {
		suspects := slices.DeleteFunc(own, func(place catalog.Place) bool { return w.checker.Intact(ctx, places.Blob(place)) })
		return func() error {
			for _, place := range suspects {
				w.volumes.Suspects = append(w.volumes.Suspects, place.ID)
			}
			if len(w.volumes.Suspects) > maxSuspects {
				return errWidespread
			}
			w.volumes.After = volume.ID
			w.walk.Reached(Position{Volumes: w.volumes})
			return nil
		}, nil
	}
}
