//go:build linux

package tests

import (
	"context"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A looseCable makes every I/O of a tractserver's disk fail with EIO, and leaves the disk intact.
// strace injects the errors only into calls on a file of a certain name, so renaming the file pulls the cable.
type looseCable struct{ *member }

func (l looseCable) pulledPath() string { return l.path + ".pulled" }
func (l looseCable) pull()              { must(l.t, os.Rename(l.path, l.pulledPath())) }
func (l looseCable) plugIn()            { must(l.t, os.Rename(l.pulledPath(), l.path)) }

func loosenCable(m *member, strace string) looseCable {
	const calls = "pread64,pwritev,fdatasync,fallocate"
	l, cmd := looseCable{m}, flatstore(m.args...)
	// With -D the tractserver is the process that was started, and strace ends with it.
	cmd.Path, cmd.Args = strace, slices.Concat([]string{
		"strace", "-D", "-f", "--seccomp-bpf", "-o", os.DevNull, "-P", l.pulledPath(), "-e", "trace=" + calls, "-e", "inject=" + calls + ":error=EIO",
	}, cmd.Args)
	m.stop()
	m.process = start(m.t, cmd)
	m.diskID()
	return l
}

// cableOutage is long enough for the other disks to replace those that failed, if they are let.
func cableOutage(t *testing.T) time.Duration {
	setting := os.Getenv("FLATSTORE_TEST_OUTAGE")
	if setting == "" {
		return 4 * time.Second
	}
	outage, err := time.ParseDuration(setting)
	must(t, err)
	return outage
}

func TestEveryObjectOutlastsLooseCables(t *testing.T) {
	const disks = 6
	strace, err := exec.LookPath("strace")
	if err != nil {
		t.Skip("strace is not installed")
	}
	for _, loose := range []int{3, disks} {
		t.Run(fmt.Sprintf("%d of %d", loose, disks), func(t *testing.T) {
			t.Parallel()
			// In one rack, any three disks share hot rows, and are more than some warm rows can spare.
			c := startCluster(t, plan{
				metaservers: 1, tractservers: disks, gateways: 1,
				tractFlags: []string{"--rack", "one"}, gatewayFlags: []string{"--warm-code", "2+2", "--grace", "1s", "--cache", "0"},
			})
			var cables []looseCable
			for _, m := range shuffled(t, c.tractservers)[:loose] {
				cables = append(cables, loosenCable(m, strace))
			}
			c.settle(disks)
			client, objects := c.withBucket(), collection{}
			// Each run makes a volume, in a row of its own.
			for volume := range 12 {
				maps.Copy(objects, putCollection(client, fmt.Sprint("warm", volume, "-"), 2, 2<<10, 100_000))
				c.warmRun()
			}
			c.awaitWarm(2.5)
			maps.Copy(objects, putCollection(client, "hot", 150, 2<<10, 70_000))

			for _, cable := range cables {
				cable.pull()
			}
			// A disk fails at its first write.
			attempts := 0
			c.await("the disks have failed", func(status admin.Status) bool {
				ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
				defer cancel()
				attempts++
				key, data := fmt.Sprint("during", attempts), seeded.Bytes(uint64(attempts), 2<<10)
				if client.put(ctx, key, data) == nil {
					objects[key] = data
				}
				return countDisks(status, "failed") == loose
			})
			time.Sleep(cableOutage(t))

			for _, cable := range cables {
				cable.kill()
				cable.plugIn()
				cable.restart()
			}
			c.settle(disks)
			if failed := objects.unreadable(client); len(failed) > 0 {
				t.Fatalf("%d objects of %d cannot be read: %v", len(failed), len(objects), failed)
			}
			c.expectClean()
		})
	}
}
