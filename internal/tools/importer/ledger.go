package importer

import "sync"

// A Kind says how much a finding matters.
type Kind string

// The kinds of finding. The first two mean that the import is not complete.
const (
	// Missing is data of the source that the destination does not have.
	Missing Kind = "missing"
	// Conflict is something at the destination that stands in the way, and was left alone.
	Conflict Kind = "conflict"
	// Dropped is a setting or a property that was not carried.
	Dropped Kind = "dropped"
	// Extra is something that only the destination has.
	Extra Kind = "extra"
)

// A Finding is a way in which the destination differs from the source.
type Finding struct {
	Kind   Kind   `json:"kind"`
	Bucket string `json:"bucket"`
	Key    string `json:"key,omitempty"`
	// Version is the destination's id in an Extra, and otherwise the source's.
	Version string `json:"version,omitempty"`
	Reason  string `json:"reason"`
}

// Totals count versions and delete markers alike, and then findings by kind.
type Totals struct {
	Buckets     int64 `json:"buckets"`
	Copied      int64 `json:"copied"`
	CopiedBytes int64 `json:"copied_bytes"`
	// Present were there already. Updated are those of them whose tags or lock had changed.
	Present   int64 `json:"present"`
	Updated   int64 `json:"updated"`
	Pruned    int64 `json:"pruned"`
	Missing   int64 `json:"missing"`
	Conflicts int64 `json:"conflicts"`
	Dropped   int64 `json:"dropped"`
	Extra     int64 `json:"extra"`
}

// Complete reports whether the destination has all of the source's data.
func (t Totals) Complete() bool { return t.Missing+t.Conflicts == 0 }

// A ledger gathers what the workers do. It passes findings on and keeps none,
// since there may be one for each of millions of objects.
type ledger struct {
	found    func(Finding)
	progress func(doneBytes, totalBytes int64)

	mu                    sync.Mutex
	totals                Totals
	doneBytes, totalBytes int64
}

func (l *ledger) add(more Totals) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals.Buckets += more.Buckets
	l.totals.Copied += more.Copied
	l.totals.CopiedBytes += more.CopiedBytes
	l.totals.Present += more.Present
	l.totals.Updated += more.Updated
	l.totals.Pruned += more.Pruned
}

func (l *ledger) report(findings ...Finding) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, finding := range findings {
		switch finding.Kind {
		case Missing:
			l.totals.Missing++
		case Conflict:
			l.totals.Conflicts++
		case Dropped:
			l.totals.Dropped++
		case Extra:
			l.totals.Extra++
		}
		l.found(finding)
	}
}

// A share is one key's part of the progress. Retries never make it count more than the key's size.
type share struct {
	ledger    *ledger
	leftBytes int64
}

func (s *share) advance(bytes int64) {
	l := s.ledger
	if l.progress == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	bytes = min(bytes, s.leftBytes)
	s.leftBytes -= bytes
	l.doneBytes += bytes
	l.progress(l.doneBytes, l.totalBytes)
}

func (s *share) Write(p []byte) (int, error) {
	s.advance(int64(len(p)))
	return len(p), nil
}
