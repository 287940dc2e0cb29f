package raftkv

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// A follower is the leader's record of one other node.
type follower struct {
	// answering is false if the last request failed.
	answering bool
	// report is its encoded condition.
	report string
	// lastIndex is the end of the follower's log. progressed is when that last
	// grew, or was last seen to be up to date.
	lastIndex  uint64
	progressed time.Time
	// goal is where the leader's log ended at the time goalSet. It is renewed
	// when the follower reaches it, so an old goalSet means that the follower
	// lags.
	goal    uint64
	goalSet time.Time
	// snapshotIndex is the index of the snapshot that the follower is receiving,
	// or has just installed. It is 0 again once the follower has caught up.
	snapshotIndex uint64
	receiving     bool
}

func (f follower) condition() condition { return decodeCondition(f.report) }

// followers holds the records for the last term in which this node led. The
// zero value is ready to use.
type followers struct {
	mu   sync.Mutex
	term uint64
	byID map[raft.ServerID]*follower
}

func (fs *followers) update(id raft.ServerID, term uint64, change func(*follower)) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if term < fs.term {
		return
	}
	if term > fs.term || fs.byID == nil {
		fs.term, fs.byID = term, map[raft.ServerID]*follower{}
	}
	if fs.byID[id] == nil {
		fs.byID[id] = &follower{progressed: time.Now(), goalSet: time.Now()}
	}
	change(fs.byID[id])
}

func (fs *followers) noteReply(id raft.ServerID, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) {
	fs.update(id, request.Term, func(f *follower) {
		if response.LastLog > f.lastIndex {
			f.progressed = time.Now()
		}
		f.answering, f.lastIndex = true, response.LastLog
		if isHeartbeat(request) && f.report != string(response.Addr) {
			f.report = string(response.Addr)
		}
	})
}

func (fs *followers) noteNoReply(id raft.ServerID, term uint64) {
	fs.update(id, term, func(f *follower) { f.answering = false })
}

func (fs *followers) beganSnapshot(id raft.ServerID, term, index uint64) {
	fs.update(id, term, func(f *follower) { f.snapshotIndex, f.receiving = index, true })
}

func (fs *followers) endedSnapshot(id raft.ServerID, term uint64, installed bool) {
	fs.update(id, term, func(f *follower) {
		f.receiving = false
		if installed {
			f.progressed, f.goal, f.goalSet = time.Now(), max(f.goal, f.snapshotIndex+1), time.Now()
		} else {
			f.snapshotIndex = 0
		}
	})
}

// setGoals gives each follower that has reached its goal the present end of the leader's log.
func (fs *followers) setGoals(lastIndex uint64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, f := range fs.byID {
		if f.lastIndex >= min(f.goal, lastIndex) && !f.receiving {
			f.goal, f.goalSet, f.progressed, f.snapshotIndex = lastIndex, time.Now(), time.Now(), 0
		}
	}
}

// follower returns what this node has seen of another, if it leads and has seen anything.
func (s *Store) follower(id raft.ServerID) (_ follower, known bool) {
	term, fs := s.raft.CurrentTerm(), &s.transport.followers
	if s.raft.State() != raft.Leader {
		return follower{}, false
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.byID[id]; f != nil && fs.term == term {
		return *f, true
	}
	return follower{}, false
}
