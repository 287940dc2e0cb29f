package raftkv

import (
	"encoding/json"
	"fmt"

	"github.com/dustin/go-humanize"
)

// A severity says how unfit a node is to lead, from best to worst. Nodes send
// these numbers to each other, so they must not change.
type severity int

const (
	healthy severity = iota
	// lowOnSpace is only a warning.
	lowOnSpace
	// shortOfSpace is a warning too, but the node is so nearly full that
	// leadership is not transferred to it.
	shortOfSpace
	// outOfSpace makes the catalog refuse new objects while this node leads.
	outOfSpace
	damaged
	stuck
)

// A condition is a node's report of its own health. The zero value is healthy.
type condition struct {
	Severity severity `json:"severity"`
	Cause    string   `json:"cause"`
	Advice   string   `json:"advice"`
}

// encode returns nil for a healthy node.
func (c condition) encode() []byte {
	if c.Severity == healthy {
		return nil
	}
	report, _ := json.Marshal(c) // Numbers and strings cannot fail.
	return report
}

// decodeCondition treats text that is not a report as healthy: an older release
// sends its address in the same field.
func decodeCondition(report string) (c condition) {
	if json.Unmarshal([]byte(report), &c) != nil {
		return condition{}
	}
	return c
}

// diagnose returns this node's most severe problem.
func (s *Store) diagnose(stalled bool) condition {
	c := s.damageCondition()
	switch failure := s.machine.err(); {
	case c.Severity == damaged && (stalled || failure != nil):
		// Tables that cannot be compacted pile up, until Pebble takes no more writes.
		c.Severity = stuck
	case failure != nil:
		c = condition{stuck, fmt.Sprintf("Its store has stopped: %v.", failure), "Check its disk and the free space on it, and restart this metaserver."}
	case stalled && s.diskHealth.descriptors.exhausted():
		c = condition{stuck, "It has run out of file descriptors, and cannot open the catalog's files.",
			"Raise its limit on open files (LimitNOFILE, or ulimit -n), and restart this metaserver."}
	case stalled:
		c = condition{stuck, fmt.Sprintf("The disk that holds %s has not answered for %v.", s.dir.path(""), s.stallTimeout),
			"Check that disk and the kernel's log. The metaserver goes on by itself when the disk answers; stop no other metaserver until then."}
	case c.Severity == healthy:
		c = s.spaceCondition()
	}
	return c
}

func (s *Store) damageCondition() condition {
	if path := s.diskHealth.paths.displaced.Load(); path != nil {
		return s.displacedCondition(*path)
	}
	cause := s.diskHealth.damage.describe(s.stallTimeout)
	if cause == "" {
		return condition{}
	}
	return condition{damaged, cause, s.repairAdvice()}
}

// The two ways to replace a directory, as formats for its path.
const (
	restoreFromBackup = "move %s away, and run `flatstore restore` to rebuild the catalog from its backup on the disks."
	copyFromLeader    = "while the other metaservers are well, stop this one, move %s away, and start it again: it copies the catalog from the leader."
)

func (s *Store) repairAdvice() string {
	if len(s.voters()) == 1 {
		return fmt.Sprintf("Check its disk. Then stop the server, "+restoreFromBackup, s.dir.path(""))
	}
	return fmt.Sprintf("Check its disk. Then, "+copyFromLeader, s.dir.path(""))
}

func (s *Store) spaceCondition() condition {
	space := s.diskHealth.space.last()
	c := condition{Severity: space.severity(), Advice: "Free some space on that file system, or enlarge it."}
	switch c.Severity {
	case healthy:
		return condition{}
	case outOfSpace:
		c.Cause = fmt.Sprintf("The file system that holds %s is full, with %s left. Uploads are refused while this metaserver leads, and it stops if the rest is used up.",
			s.dir.path(""), humanize.IBytes(space.freeBytes))
	default:
		c.Cause = fmt.Sprintf("The file system that holds %s has only %s left. Below %s, uploads are refused while this metaserver leads.",
			s.dir.path(""), humanize.IBytes(space.freeBytes), humanize.IBytes(space.reserveBytes))
	}
	return c
}
