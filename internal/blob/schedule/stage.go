package schedule

import (
	"math"
	"time"
)

const (
	// smallBytes is the most that a read can have and tell of latency, not of pace.
	smallBytes = 128 << 10
	// halfLife is how fast a measure is forgotten, so that what was slow is tried again.
	halfLife = 5 * time.Second
	// gain is the weight of one sample among frequent ones.
	gain = 1.0 / 8
	// A sample of more than this many times the measure is an outlier, unless the last was too.
	surprise = 2.5
)

// A speed is a latency in seconds, and a pace in seconds for each byte.
type speed struct{ latency, pace float64 }

func (s speed) alone(bytes int) float64 { return s.latency + s.pace*float64(bytes) }

// A stage has the measures of a disk, a path or a link.
type stage struct{ latency, pace measure }

// speed falls back on what is usual as the measures age.
func (s *stage) speed(now time.Time, usual speed) speed {
	return speed{s.latency.at(now, usual.latency), s.pace.at(now, usual.pace)}
}

// A passage is a read's time in one stage, in which that served so many turns and bytes.
type passage struct {
	seconds, turns, bytes float64
	small                 bool
}

// learn puts what was not expected of a passage down to one of the two measures.
// That keeps a share of the time in any case, lest an error in the other starve it.
func (s *stage) learn(now time.Time, p passage, expected speed) {
	if p.small {
		s.latency.add(now, max(p.seconds-expected.pace*p.bytes, p.seconds/8)/p.turns)
	} else {
		s.pace.add(now, max(p.seconds-expected.latency*p.turns, p.seconds/8)/p.bytes)
	}
}

// A measure is a moving average that shrugs off one outlier, and follows two at once.
type measure struct {
	value     float64
	last      time.Time
	surprised bool
}

func (m *measure) at(now time.Time, usual float64) float64 {
	if m.last.IsZero() {
		return usual
	}
	return usual + (m.value-usual)*remaining(now.Sub(m.last), halfLife)
}

func (m *measure) add(now time.Time, sample float64) {
	weight := 1.0
	if !m.last.IsZero() && m.value > 0 {
		weight = max(gain, 1-remaining(now.Sub(m.last), halfLife))
		high := sample > surprise*m.value
		switch {
		case high && !m.surprised:
			sample = surprise * m.value
		case high, sample < m.value/surprise:
			weight = max(weight, 0.5)
		}
		m.surprised = high
	}
	m.value, m.last = m.value+weight*(sample-m.value), now
}

// remaining returns the share of something that is left after a time.
func remaining(age, halfLife time.Duration) float64 {
	return math.Exp2(-float64(max(0, age)) / float64(halfLife))
}
