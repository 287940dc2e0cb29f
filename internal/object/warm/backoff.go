package warm

import (
	"maps"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	firstWait, longestWait = time.Minute, 7 * 24 * time.Hour
	// maxWaiting bounds the memory of a backoff. Blobs beyond it are tried on every pass.
	maxWaiting = 1 << 18
)

// A backoff has the blobs that the background could not read. An attempt may
// write gigabytes before it reaches the damage, so each waits four times as long
// as the last. A nil backoff holds nothing back.
type backoff map[catalog.BlobID]wait

type wait struct {
	length time.Duration
	until  time.Time
}

func (b backoff) holds(id catalog.BlobID) bool {
	w, ok := b[id]
	return ok && time.Now().Before(w.until)
}

func (b backoff) failed(id catalog.BlobID) {
	if last, known := b[id]; b != nil && (known || len(b) < maxWaiting) {
		length := min(max(4*last.length, firstWait), longestWait)
		b[id] = wait{length: length, until: time.Now().Add(length)}
	}
}

// prune forgets the blobs that have not failed again long after their wait ended: they have been moved or deleted.
func (b backoff) prune() {
	long := time.Now().Add(-longestWait)
	maps.DeleteFunc(b, func(_ catalog.BlobID, w wait) bool { return w.until.Before(long) })
}
