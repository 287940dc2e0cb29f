package tractserver

import (
	"errors"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk"
)

// udev probes a device whenever it is closed after having been open for writing.
func TestLookingAtADiskDoesNotProvokeUdev(t *testing.T) {
	config := Config{Path: filepath.Join(t.TempDir(), "disk")}
	created, err := disk.Open(config.Path, disk.Options{})
	must(t, err)
	must(t, created.Close())
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK)
	must(t, err)
	defer unix.Close(watch)
	_, err = unix.InotifyAddWatch(watch, config.Path, unix.IN_CLOSE_WRITE)
	must(t, err)
	wantUnprovoked := func(by string, err error) {
		t.Helper()
		must(t, err)
		if _, err := unix.Read(watch, make([]byte, 4096)); !errors.Is(err, unix.EAGAIN) {
			t.Fatalf("%s closed the disk after opening it for writing (%v)", by, err)
		}
	}

	_, err = Identify(config.Path)
	wantUnprovoked("Identify", err)
	wantUnprovoked("Check", Check(t.Context(), config, &model.Layout{}))
	witness, err := OpenWitness(config.Path)
	wantUnprovoked("OpenWitness", err)
	must(t, witness.Close())
	_, err = unix.Read(watch, make([]byte, 4096))
	must(t, err)

	// Another disk was last at this path.
	config.Known = created.Identity().Disk ^ 1
	opened, err := open(t.Context(), config, model.ClusterID{})
	wantUnprovoked("open", err)
	must(t, opened.Close())
}
