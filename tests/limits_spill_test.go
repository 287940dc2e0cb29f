//go:build privileged && linux

package tests

import (
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestFullFileSystemForSlowUploadsIsNotBlamedOnTheDisks(t *testing.T) {
	dir := t.TempDir()
	system(t, "mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", dir)
	t.Cleanup(func() { system(t, "umount", dir) })
	s := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, gatewayFlags: []string{"--tmp", dir}}).server
	c := s.withBucket()
	// It has room at first, or the cluster would never have been healthy.
	system(t, "mount", "-o", "remount,size=64k", dir)
	// These stall within their first tracts, and hold all the memory for uploads.
	var err error
	for n := 0; err == nil && n < 40; n++ {
		body, _ := beginPut(c, fmt.Sprint("stalled", n), 16<<20)
		defer body.Close()
		_, _ = body.Write(make([]byte, 7<<20)) // It may be the one that is refused.
		err = c.put(t.Context(), "key", seeded.Bytes(1, 8<<20))
	}
	if errorCode(err) != "InsufficientStorage" || !strings.Contains(err.Error(), "--tmp") || strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v", err)
	}
	eventually(t, "the log names the directory", func() bool { return strings.Contains(s.stderr.String(), dir) })
}
