package tests

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A collection is the objects that a store must hold.
type collection map[string][]byte

// putCollection stores objects of noise, whose sizes take turns.
func putCollection(c client, prefix string, count int, sizes ...int) collection {
	c.t.Helper()
	objects := collection{}
	for i := range count {
		key := fmt.Sprint(prefix, i)
		objects[key] = seeded.Bytes(uint64(crc32.ChecksumIEEE([]byte(key))), sizes[i%len(sizes)])
		must(c.t, c.put(c.t.Context(), key, objects[key]))
	}
	return objects
}

func (objects collection) expect(c client) {
	c.t.Helper()
	for key, data := range objects {
		c.expect(key, data)
	}
}

func (objects collection) delete(c client, keys ...string) {
	c.t.Helper()
	for _, key := range keys {
		must(c.t, c.delete(c.t.Context(), key))
		delete(objects, key)
	}
}

func (objects collection) bytes() (total int64) {
	for _, data := range objects {
		total += int64(len(data))
	}
	return total
}

// warmRun runs `flatstore warm run`, which must succeed.
func (s *server) warmRun(flags ...string) (done admin.WarmProgress) {
	s.t.Helper()
	stdout, stderr, exit := s.command(append([]string{"warm", "run", "--json"}, flags...)...)
	if err := json.Unmarshal([]byte(stdout), &done); err != nil || exit != 0 {
		s.t.Fatalf("warm run: exit %d, %v: %s", exit, err, stderr)
	}
	return done
}

// awaitWarm waits until the disks hold nothing but shards, at most factor times the data.
func (s *server) awaitWarm(factor float64) admin.Status {
	s.t.Helper()
	return s.await(fmt.Sprintf("all is warm, at %.2f×", factor), func(status admin.Status) bool {
		return status.Hot == admin.Tier{} && float64(status.Warm.PhysicalBytes) <= factor*float64(status.Warm.LogicalBytes)
	})
}

func (s *server) awaitOnlyCell(code string) {
	s.t.Helper()
	s.await("the only cell is "+code, func(status admin.Status) bool { return slices.Equal(status.Cells, []string{code}) })
}

// says fails the test unless a command exits as it should, and prints the text.
func (s *server) says(wantExit int, text string, args ...string) {
	s.t.Helper()
	if stdout, stderr, exit := s.command(args...); exit != wantExit || !strings.Contains(stdout+stderr, text) {
		s.t.Fatalf("%v: exit %d, want %d and %q:\n%s%s", args, exit, wantExit, text, stdout, stderr)
	}
}

// fourteenHosts is the smallest cluster that has room for 10+4. Every read goes to its disks.
func fourteenHosts(metaFlags ...string) plan {
	return plan{
		metaservers: 1, tractservers: 14, gateways: 1,
		metaFlags: metaFlags, tractFlags: []string{"--rack", "one"}, gatewayFlags: []string{"--grace", "1s", "--cache", "0"},
	}
}
