package limits

import (
	"errors"
	"math"
	"testing"
	"testing/fstest"
	"time"
)

func TestCgroupLimitIsTheTightestAboveTheProcess(t *testing.T) {
	const (
		v2        = "30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
		v1        = "35 31 0:32 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n32 31 0:29 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu"
		unlimited = "9223372036854771712"
	)
	for name, test := range map[string]struct {
		groups, mounts string
		files          map[string]string
		want           int64
	}{
		"no cgroups":      {},
		"v2, none":        {"0::/a", v2, map[string]string{"a/memory.max": "max"}, 0},
		"v2, a container": {"0::/", v2, map[string]string{"memory.max": "300"}, 300},
		"v2, a parent":    {"0::/a/b/c", v2, map[string]string{"a/memory.max": "200", "a/b/memory.max": "max", "a/b/c/memory.max": "300", "x/memory.max": "1"}, 200},
		"v2, high":        {"0::/a", v2, map[string]string{"a/memory.max": "300", "a/memory.high": "250"}, 250},
		"v2, outside":     {"0::/../a", v2, map[string]string{"memory.max": "300"}, 0},
		"v1, none":        {"4:memory:/a", v1, map[string]string{"memory/a/memory.limit_in_bytes": unlimited}, 0},
		"v1, a parent, beside v2": {
			"1:cpu:/x\n4:memory:/a/b\n0::/", v1 + "\n41 31 0:38 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw",
			map[string]string{"memory/a/memory.limit_in_bytes": "200", "memory/a/b/memory.limit_in_bytes": unlimited, "memory/x/memory.limit_in_bytes": "1"}, 200,
		},
		"v1, a container that sees only its own": {
			`4:memory:/docker/a\x2db/inner`, `35 31 0:32 /docker/a\134x2db /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory`,
			map[string]string{"memory/memory.limit_in_bytes": "300", "memory/inner/memory.limit_in_bytes": "250"}, 250,
		},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(test.groups + "\n")}, "proc/self/mountinfo": {Data: []byte(test.mounts + "\n")}}
		for path, text := range test.files {
			root["sys/fs/cgroup/"+path] = &fstest.MapFile{Data: []byte(text + "\n")}
		}
		if got := CgroupBytes(root); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}

func servers() map[string]Roles {
	return map[string]Roles{
		"serve":              {Gateway: true, Disks: true, Catalog: true},
		"serve in a cluster": {Gateway: true, Disks: true, Catalog: true, Port: true, Peers: true},
		"gateway":            {Gateway: true, Peers: true},
		"tractserver":        {Disks: true, Port: true, Peers: true},
		"metaserver":         {Catalog: true, Port: true, Peers: true},
	}
}

func mustPlan(t *testing.T, given Given) Plan {
	t.Helper()
	plan, err := New(given)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestPlentyOfMemoryGivesTheDefaults(t *testing.T) {
	want := Plan{
		CacheBytes: 128 << 20, BlobBytes: 160 << 20, DocumentBytes: 128 << 20, ResizeBytes: 160 << 20, ResizeCacheBytes: 32 << 20,
		TransferBytes: 512 << 20, RepairBytes: 64 << 20,
		Requests: 4096, AdminConnections: 1024, PortConnections: 4096, PeerConnections: 4096,
	}
	for _, memoryBytes := range []int64{0, 4 << 30, math.MaxInt64} {
		got := mustPlan(t, Given{Roles: servers()["serve in a cluster"], MemoryBytes: memoryBytes, OpenFiles: 65536})
		if memoryBytes != 0 {
			got.MemoryBytes, got.HeapBytes, got.CatalogBytes = 0, 0, 0
		}
		if got != want {
			t.Errorf("with %d bytes: got %+v", memoryBytes, got)
		}
	}
}

func TestEveryPlanFitsItsMemory(t *testing.T) {
	for name, roles := range servers() {
		_, err := New(Given{Roles: roles, MemoryBytes: 1, OpenFiles: 65536})
		short, ok := errors.AsType[*ShortError](err)
		if !ok || short.Least > 256<<20 || short.ChosenBytes != 0 {
			t.Fatalf("%s: got %v", name, err)
		}
		for memoryBytes := short.Least; memoryBytes < 8<<30; memoryBytes += memoryBytes / 7 {
			p := mustPlan(t, Given{Roles: roles, MemoryBytes: memoryBytes, OpenFiles: 65536})
			heap := p.DocumentBytes + p.ResizeBytes + p.ResizeCacheBytes + p.CatalogBytes + int64(p.Requests)*requestBytes
			mapped := p.CacheBytes + p.BlobBytes + p.RepairBytes
			if roles.Disks {
				mapped += p.TransferBytes
			}
			if heap+minGarbageBytes > p.HeapBytes || p.HeapBytes+mapped+programBytes-mebibyte > memoryBytes {
				t.Errorf("%s overspends: %+v", name, p)
			}
		}
	}
}

func TestAChosenSizeIsKeptOrRefused(t *testing.T) {
	given := Given{Roles: servers()["serve"], MemoryBytes: 512 << 20, OpenFiles: 65536}
	for _, cacheBytes := range []int64{0, 300 << 20} {
		given.CacheBytes = &cacheBytes
		if mustPlan(t, given).CacheBytes != cacheBytes {
			t.Errorf("a cache of %d bytes was not kept", cacheBytes)
		}
	}
	for _, cacheBytes := range []int64{400 << 20, math.MaxInt64} {
		given.CacheBytes = &cacheBytes
		_, err := New(given)
		if short, ok := errors.AsType[*ShortError](err); !ok || short.ChosenBytes == 0 {
			t.Errorf("a cache of %d bytes: got %v", cacheBytes, err)
		}
	}
}

func TestClientsLeaveFilesForTheServer(t *testing.T) {
	for name, roles := range servers() {
		for files := minOpenFiles; files < 1<<20; files *= 2 {
			p := mustPlan(t, Given{Roles: roles, OpenFiles: files})
			kept := files - 3*p.Requests - p.AdminConnections - p.PortConnections - p.PeerConnections
			if kept < 64 || roles.Catalog && kept < 64+catalogFiles(files) || roles.Gateway && p.Requests < 16 {
				t.Errorf("%s with %d files: %+v", name, files, p)
			}
		}
		_, err := New(Given{Roles: roles, OpenFiles: minOpenFiles - 1})
		if short, ok := errors.AsType[*ShortError](err); !ok || !short.Files {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestLimitGivesWayToAHeapThatOutgrowsIt(t *testing.T) {
	g, now := NewGovernor(100<<20), time.Now()
	for i, step := range []struct {
		after         time.Duration
		held          int64
		raised, warns bool
	}{
		{0, 50, false, false},
		{time.Hour, 99, true, false}, // a burst
		{time.Minute, 50, false, false},
		{time.Hour, 200, true, false},
		{outgrownAfter, 200, true, true},
		{time.Hour, 50, false, false},
	} {
		now = now.Add(step.after)
		g.observe(step.held<<20, now)
		if g.limitBytes < step.held<<20+minGarbageBytes || (g.limitBytes > 100<<20) != step.raised || (g.ExcessBytes() > 0) != step.warns {
			t.Errorf("step %d: the limit is %d, and the excess %d", i, g.limitBytes, g.ExcessBytes())
		}
	}
}
