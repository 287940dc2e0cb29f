package tests

import (
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestOneFullDiskAmongRoomyOnesIsNamedInTheLogAlone(t *testing.T) {
	t.Parallel()
	cluster := startCluster(t, plan{metaservers: 1, tractservers: 2, gateways: 1})
	small := cluster.addTractserver("--disk-size", "32MiB")
	s := cluster.server
	s.settle(3)
	c, data := s.withBucket(), seeded.Bytes(1, 4<<20)
	var err error
	for n := 0; err == nil && n < 20; n++ {
		err = c.put(t.Context(), fmt.Sprint(n), data)
	}
	if errorCode(err) != "InsufficientStorage" || !strings.Contains(err.Error(), "others have room") || strings.Contains(err.Error(), small.path) {
		t.Fatalf("got %v", err)
	}
	eventually(t, "the log names the disk", func() bool { return strings.Contains(s.stderr.String(), "no room on disk "+small.diskID()) })
}
