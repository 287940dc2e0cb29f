package planner_test

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// The simulation runs the real planner and tables against models of the disks
// and clients, which follow the protocol of packages tractserver and fds. One
// seed decides a whole schedule: a cluster, a storm of faults, and then calm.
//
//	sim_world_test.go    time, the network and the leaders
//	sim_disk_test.go     tractservers: adopting, writing and dropping
//	sim_fill_test.go     their filling
//	sim_client_test.go   writers and readers
//	sim_cell_test.go     the same for stripes, in the clusters that have a cell
//	sim_blobs_test.go    the clusters whose tracts are in a table beside the hot one
//	sim_faults_test.go   the schedule
//	sim_oracle_test.go   what must hold, and sim_cell_oracle_test.go for a cell
//
// FLATSTORE_SIM_SCHEDULES sets the number of schedules. With FLATSTORE_TEST_SEED
// set to a schedule's seed, that schedule is the first.

func schedules(t *testing.T) int {
	if text := os.Getenv("FLATSTORE_SIM_SCHEDULES"); text != "" {
		count, err := strconv.Atoi(text)
		if err != nil || count < 1 {
			t.Fatalf("FLATSTORE_SIM_SCHEDULES is %q, not a positive number", text)
		}
		return count
	}
	if testing.Short() || raceDetector {
		return 100
	}
	return 2000
}

func TestNoScheduleOfFaultsLosesAWriteOrKeepsTheClusterFromSettling(t *testing.T) {
	runSchedules(t, seeded.Seed(t), schedules(t))
}

// runSchedules returns how often each thing was seen.
func runSchedules(t *testing.T, first uint64, count int) map[string]int {
	var (
		workers sync.WaitGroup
		next    atomic.Uint64
		mu      sync.Mutex
		seen    = map[string]int{}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < uint64(count) && !t.Failed(); i = next.Add(1) - 1 {
				w := simulate(first+i, noBug)
				if w.violation != nil {
					t.Errorf("schedule %d: %s\n%s", first+i, w.violation, w.story())
				}
				mu.Lock()
				for what, n := range w.seen {
					seen[what] += n
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	t.Logf("%d schedules: %v", count, seen)
	return seen
}

// The seeds are fixed, because by chance about one batch in ten of 100 schedules falls short somewhere.
func TestTheSchedulesReachEveryPathAndCheckMostWrites(t *testing.T) {
	count := max(100, min(500, schedules(t)))
	seen := runSchedules(t, 1, count)
	if t.Failed() {
		return
	}
	for _, what := range []string{
		"write", "read", "copy", "drop", "doubling", "widening", "narrowing", "conflict", "refill", "drained",
		"stripe", "shard copy", "rebuild", "shard drop", "one-copy commit", "wide commit", "too few for the blobs",
		"resumed move",
	} {
		if seen[what] == 0 {
			t.Errorf("no schedule had a %s", what)
		}
	}
	// Only about one schedule in fifteen has one.
	if seen["late disk"] == 0 && count >= 500 {
		t.Error("no schedule set a late disk aside")
	}
	if seen["excused"]*10 > seen["write"] {
		t.Errorf("%d of %d writes were excused, so too few were checked", seen["excused"], seen["write"])
	}
	if seen["excused stripe"]*4 > seen["stripe"] {
		t.Errorf("%d of %d stripes were excused, so too few were checked", seen["excused stripe"], seen["stripe"])
	}
}

// A bug is a departure from the protocol, planted in the models.
type bug int

const (
	noBug bug = iota
	noVersionCheckAtCommit
	listBeforeAdopting
	listWhileDamaged
	dropOncePending
	dropOnceOutOfTheRow
	takeSilenceForNo
	claimTheLatestFill
	acknowledgeAMinority
	fillFromTheRowAlone
	neverDrop
	dropShardsOnceOutOfTheColumn
	keepShardsOfOtherColumns
	takeSilenceForNoShard
	rebuildFromTheRowAlone
)

func TestPlantedBugsAreCaught(t *testing.T) {
	for name, c := range map[string]struct {
		bug  bug
		want rule
	}{
		"no version check at commit":   {noVersionCheckAtCommit, currentSlotsHoldWrites},
		"listing before adopting":      {listBeforeAdopting, currentSlotsHoldWrites},
		"listing while damaged":        {listWhileDamaged, currentSlotsHoldWrites},
		"dropping once pending":        {dropOncePending, lastCopyStays},
		"dropping once out of the row": {dropOnceOutOfTheRow, lastCopyStays},
		"taking silence for no":        {takeSilenceForNo, currentSlotsHoldWrites},
		"claiming the latest fill":     {claimTheLatestFill, currentSlotsHoldWrites},
		"acknowledging a minority":     {acknowledgeAMinority, majorityAcknowledges},
		"filling from the row alone":   {fillFromTheRowAlone, currentSlotsHoldWrites},
		"never dropping":               {neverDrop, calmSettles},

		"dropping a shard once out of its column": {dropShardsOnceOutOfTheColumn, lastShardStays},
		"keeping shards of other columns":         {keepShardsOfOtherColumns, calmSettles},
		"taking silence for no shard":             {takeSilenceForNoShard, currentSlotsHoldShards},
		"rebuilding from the row alone":           {rebuildFromTheRowAlone, currentSlotsHoldShards},
	} {
		t.Run(name, func(t *testing.T) {
			if raceDetector || testing.Short() {
				t.Skip("it takes many schedules, on one goroutine")
			}
			for seed := range uint64(3000) {
				if v := simulate(seed, c.bug).violation; v != nil && v.rule == c.want {
					t.Logf("schedule %d: %s", seed, v)
					return
				}
			}
			t.Errorf("no schedule broke %q", c.want)
		})
	}
}

func TestASeedDecidesTheWholeSchedule(t *testing.T) {
	seed := seeded.Seed(t)
	for i := range uint64(10) {
		a, b := simulate(seed+i, noBug), simulate(seed+i, noBug)
		if a.story() != b.story() || fmt.Sprint(a.seen) != fmt.Sprint(b.seen) {
			t.Fatalf("schedule %d went two ways", seed+i)
		}
	}
}

// story returns the faults and the layouts, for the reader of a failure.
func (w *world) story() string {
	var text strings.Builder
	for _, entry := range w.log {
		fmt.Fprintf(&text, "%8v %s\n", entry.at, entry.describe())
	}
	return text.String()
}
