//go:build privileged && linux

package tests

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// clusterOnOwnFileSystems gives each of three metaservers a file system of its own, at its path.
func clusterOnOwnFileSystems(t *testing.T) *cluster {
	c := startCluster(t, plan{metaservers: 3, tractservers: 3, gateways: 1})
	for _, m := range c.metaservers {
		device, mount := loopDevice(t, 256<<20), t.TempDir()
		system(t, "mkfs.ext4", "-q", device)
		system(t, "mount", device, mount)
		t.Cleanup(func() { system(t, "umount", mount) })
		m.stop()
		system(t, "cp", "-a", m.path+"/.", mount)
		m.args[slices.Index(m.args, m.path)], m.path = mount, mount
		m.restart()
		c.settle(3)
	}
	return c
}

// freezeMetaserver hangs every write to its file system, until thaw is called or the test ends.
func freezeMetaserver(t *testing.T, m *member) (thaw func()) {
	system(t, "fsfreeze", "--freeze", m.path)
	thaw = sync.OnceFunc(func() { system(t, "fsfreeze", "--unfreeze", m.path) })
	t.Cleanup(thaw)
	return thaw
}

func TestWritesResumeWhenTheLeadersFileSystemHangs(t *testing.T) {
	const resumeWithin = 20 * time.Second
	c := clusterOnOwnFileSystems(t)
	s3, data := c.withBucket(), seeded.Bytes(1, 5000)
	hung, followers := c.leader()
	thaw := freezeMetaserver(t, hung)

	began := time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), 2*resumeWithin)
	defer cancel()
	must(t, s3.put(ctx, "during", data))
	took := time.Since(began)
	if took > resumeWithin {
		t.Errorf("writes resumed after %v, want within %v", took, resumeWithin)
	}
	t.Logf("the write that met the hung disk took %v", took)
	s3.expect("during", data)
	c.await("health is degraded, and a note names the hung metaserver", func(status admin.Status) bool {
		return status.Health == admin.HealthDegraded &&
			slices.ContainsFunc(status.Notes, func(note string) bool { return strings.Contains(note, "metaserver at "+hung.address) })
	})

	// Without one of the others, a write needs the metaserver that hung.
	thaw()
	followers[0].kill()
	eventually(t, "it has rejoined", func() bool { return s3.put(t.Context(), "after", data) == nil })
	s3.expect("during", data)
}

func TestALeaderWhoseFileSystemFillsHandsOver(t *testing.T) {
	c := clusterOnOwnFileSystems(t)
	s3 := c.withBucket()
	full, _ := c.leader()
	var fs syscall.Statfs_t
	must(t, syscall.Statfs(full.path, &fs))
	system(t, "fallocate", "--length", fmt.Sprint(int64(fs.Bavail)*fs.Bsize-20<<20), filepath.Join(full.path, "neighbour"))

	eventually(t, "another leads", func() bool { leader, _ := c.leader(); return leader != full })
	must(t, s3.put(t.Context(), "key", []byte("value")))
}
