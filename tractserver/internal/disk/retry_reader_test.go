package disk

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// killedFile returns a file with three tracts, the last in a batch that is not sealed.
func killedFile(t *testing.T) *fake.Device {
	dev := fake.NewFile(2 * MinBytes)
	d := mustOpen(t, dev, defaultTuning())
	for number := range 3 {
		must(t, d.Write(numbered(number, mebibyte), WriteOptions{}))
	}
	return dev.Killed()
}

func wantIntact(t *testing.T, d *Disk) {
	t.Helper()
	must(t, errors.Join(d.Damage(), d.Failure()))
	for number := range 3 {
		wantTract(t, d, numbered(number, mebibyte))
	}
}

func TestReadsThatStartFailingAtAnyPointOfRecoveryDestroyNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		killed := killedFile(t)
		for good, reached := 0, true; reached; good++ {
			dev, reads := killed.Killed(), 0
			dev.Intercept(func(io fake.IO) error {
				if io.Kind != fake.Read {
					return nil
				}
				reads++
				if reads > good {
					return errInjected
				}
				return nil
			})
			d, err := open(dev, Options{}, defaultTuning())
			dev.Intercept(nil)
			reached = reads > good
			if err == nil {
				must(t, d.Close())
			}
			wantIntact(t, mustOpen(t, dev, defaultTuning()))
		}
	})
}

func TestRecoveryWaitsOutErrorsInPartOfTheDevice(t *testing.T) {
	for _, first := range []int64{format.JournalStart, format.DataStart} {
		synctest.Test(t, func(t *testing.T) {
			dev := killedFile(t)
			failReads(dev, format.Extent{Start: first, Blocks: format.MaxBlocks})
			time.AfterFunc(20*time.Second, func() { dev.Intercept(nil) })
			wantIntact(t, mustOpen(t, dev, defaultTuning()))
		})
	}
}

func TestDeviceThatStopsAnsweringWhileRecoveryWaitsIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := killedFile(t)
		failReads(dev, format.Extent{Start: format.JournalStart, Blocks: 1})
		time.AfterFunc(20*time.Second, func() { failReads(dev, format.Extent{Blocks: format.MaxBlocks}) })
		_, err := open(dev, Options{}, defaultTuning())
		wantError(t, err, base.ErrUnreadable)
		dev.Intercept(nil)
		wantIntact(t, mustOpen(t, dev, defaultTuning()))
	})
}
