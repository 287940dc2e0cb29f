package traffic

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// RecentSeconds is how far back Recent goes.
	RecentSeconds = 300
	// Waits are counted in bins a quarter of an octave wide, from 16 µs to two minutes.
	shortestWait  = 16 * time.Microsecond
	binsPerOctave = 4
	waitBins      = 23 * binsPerOctave
)

// A Second sums up the requests that ended in one second. The bytes of a longer
// request are spread over the seconds that it took, once it has ended.
type Second struct {
	Time   time.Time `json:"time"`
	Reads  int64     `json:"reads"`
	Writes int64     `json:"writes"`
	// Failures are those among them that were the server's fault.
	Failures      int64 `json:"failures"`
	ReceivedBytes int64 `json:"received_bytes"`
	SentBytes     int64 `json:"sent_bytes"`
	// These are of the time to the first byte. They are up to a fifth too high, and 0 with no requests.
	MedianSeconds float64 `json:"median_seconds"`
	P99Seconds    float64 `json:"p99_seconds"`
}

// recent is a ring of seconds. It has no clock of its own, and costs an idle server nothing.
type recent struct {
	reusing sync.Mutex
	// One more than is shown, for the second that is under way.
	slots [RecentSeconds + 1]slot
}

type slot struct {
	second                                  atomic.Int64
	reads, writes, failures, received, sent atomic.Int64
	waits                                   [waitBins]atomic.Int32
}

func (r *recent) slotOf(second int64) *slot { return &r.slots[uint64(second)%uint64(len(r.slots))] }

// open returns the slot of a second, and first clears it if it holds an older second.
func (r *recent) open(second int64) *slot {
	s := r.slotOf(second)
	if s.second.Load() == second {
		return s
	}
	r.reusing.Lock()
	defer r.reusing.Unlock()
	if s.second.Load() != second {
		for _, counter := range []*atomic.Int64{&s.reads, &s.writes, &s.failures, &s.received, &s.sent} {
			counter.Store(0)
		}
		for bin := range s.waits {
			s.waits[bin].Store(0)
		}
		s.second.Store(second)
	}
	return s
}

func (r *recent) add(request *Request) {
	ended := request.Began.Add(request.Duration).Unix()
	last := r.open(ended)
	if request.isRead() {
		last.reads.Add(1)
	} else {
		last.writes.Add(1)
	}
	if request.failed() {
		last.failures.Add(1)
	}
	last.waits[binOf(request.Wait)].Add(1)

	seconds := 1 + int64(request.Duration/time.Second)
	for back := range min(seconds, RecentSeconds) {
		s := r.open(ended - back)
		s.received.Add(request.ReceivedBytes / seconds)
		s.sent.Add(request.SentBytes / seconds)
	}
}

func binOf(wait time.Duration) int {
	octaves := math.Log2(float64(max(wait, shortestWait)) / float64(shortestWait))
	return min(int(octaves*binsPerOctave), waitBins-1)
}

// quantile returns the upper bound of the bin in which the given quantile of the waits lies.
func (s *slot) quantile(fraction float64, count int64) float64 {
	var seen int64
	for bin := range s.waits {
		seen += int64(s.waits[bin].Load())
		if seen > 0 && float64(seen) >= fraction*float64(count) {
			return math.Round(1e6*shortestWait.Seconds()*math.Exp2(float64(bin+1)/binsPerOctave)) / 1e6
		}
	}
	return 0
}

// Recent returns the whole seconds before now, the oldest first.
func (m *Meter) Recent(now time.Time) []Second {
	seconds := make([]Second, RecentSeconds)
	for i := range seconds {
		unix := now.Unix() - RecentSeconds + int64(i)
		second, s := &seconds[i], m.recent.slotOf(unix)
		second.Time = time.Unix(unix, 0).UTC()
		if s.second.Load() != unix {
			continue
		}
		second.Reads, second.Writes, second.Failures = s.reads.Load(), s.writes.Load(), s.failures.Load()
		second.ReceivedBytes, second.SentBytes = s.received.Load(), s.sent.Load()
		second.MedianSeconds, second.P99Seconds = s.quantile(0.5, second.Reads+second.Writes), s.quantile(0.99, second.Reads+second.Writes)
	}
	return seconds
}
