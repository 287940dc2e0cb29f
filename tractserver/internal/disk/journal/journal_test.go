package journal

import (
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// withBatches returns a journal of four blocks with one batch for each letter.
func withBatches(t *testing.T, letters string) (*fake.Device, *Journal) {
	dev := fake.NewBlockDevice(8 << 20)
	j, err := Create(dev, model.ClusterID{}, 4)
	for _, letter := range []byte(letters) {
		err = errors.Join(err, j.Append([]byte{letter}, 0))
	}
	if err != nil {
		t.Fatal(err)
	}
	return dev, j
}

func wantReplay(t *testing.T, dev *fake.Device, want string, wantOutcome Outcome) *Journal {
	t.Helper()
	j, err := Load(dev)
	if err != nil {
		t.Fatal(err)
	}
	var got string
	if outcome := j.Replay(dev.Read, func(b *format.Batch) { got += string(b.Records) }); got != want || outcome != wantOutcome {
		t.Fatalf("got %q and %+v, want %q and %+v", got, outcome, want, wantOutcome)
	}
	return j
}

func TestBatchesOfAnEarlierLapAreIgnored(t *testing.T) {
	dev, j := withBatches(t, "abcd")
	if err := j.Append([]byte("x"), 0); !errors.Is(err, base.ErrFull) {
		t.Fatalf("a full journal gave %v", err)
	}
	if err := errors.Join(j.Cut(3, 0), j.Append([]byte("e"), 0)); err != nil {
		t.Fatal(err)
	}
	wantReplay(t, dev, "de", Outcome{InDoubt: true})
}

func TestBatchesThatOneRecoveryMissedAreIgnoredByTheNext(t *testing.T) {
	dev, _ := withBatches(t, "abc")
	dev.Intercept(func(io fake.IO) error {
		if io.Kind == fake.Read && io.End() > format.JournalStart+1 {
			return errors.New("unreadable")
		}
		return nil
	})
	j := wantReplay(t, dev, "a", Outcome{LostBlocks: 1})
	dev.Intercept(nil)
	if err := errors.Join(j.Save(), j.Append([]byte("x"), 0)); err != nil {
		t.Fatal(err)
	}
	wantReplay(t, dev, "ax", Outcome{InDoubt: true})
}

func TestTheOnlyGoodSuperblockIsNeverOverwritten(t *testing.T) {
	for _, bad := range []int64{0, format.JournalStart / 2} {
		dev, _ := withBatches(t, "a")
		dev.Spoil(format.Extent{Start: bad, Blocks: 1})
		j := wantReplay(t, dev, "a", Outcome{InDoubt: true})
		dev.Intercept(func(io fake.IO) error {
			torn := dev.Killed()
			torn.Spoil(io.Extent)
			_, err := Load(torn)
			return err
		})
		if err := j.Save(); err != nil {
			t.Errorf("block %d is bad, and a write tears: %v", bad, err)
		}
	}
}
