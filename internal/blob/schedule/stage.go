package schedule

import (
	"math"
	"time"
)

const (
	// A read of up to smallBytes measures latency. A larger read measures pace.
	smallBytes = 128 << 10
	// halfLife is how fast a measure is forgotten, so that what was slow is tried again.
	halfLife = 5 * time.Second
	// gain is the weight of one sample among frequent ones.
	gain = 1.0 / 8
	// A sample of more than outlierFactor times the average is an outlier, unless
	// the sample before was one too.
	outlierFactor = 2.5
)

// A speed is a latency in seconds, and a pace in seconds for each byte.
type speed struct{ latency, pace float64 }

func (s speed) alone(bytes int) float64 { return s.latency + s.pace*float64(bytes) }

// A stage has the measures of a disk, a path or a link.
type stage struct{ latency, pace measure }

// speed returns the stage's estimate, which decays towards usual as its samples
// age.
func (s *stage) speed(now time.Time, usual speed) speed {
	return speed{s.latency.at(now, usual.latency), s.pace.at(now, usual.pace)}
}

// A passage is one read's time in one stage, and the requests and bytes that
// the stage served in that time.
type passage struct {
	seconds, turns, bytes float64
	small                 bool
}

// learn updates the latency from a small read, or the pace from a large one,
// after subtracting the time that the other explains. At least an eighth of the
// time is kept, so that an error in one estimate cannot drive the other to
// zero.
func (s *stage) learn(now time.Time, p passage, expected speed) {
	if p.small {
		s.latency.add(now, max(p.seconds-expected.pace*p.bytes, p.seconds/8)/p.turns)
	} else {
		s.pace.add(now, max(p.seconds-expected.latency*p.turns, p.seconds/8)/p.bytes)
	}
}

// A measure is a moving average. It damps a single outlier, and adapts quickly
// after two in a row.
type measure struct {
	value          float64
	last           time.Time
	lastWasOutlier bool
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
		high := sample > outlierFactor*m.value
		switch {
		case high && !m.lastWasOutlier:
			sample = outlierFactor * m.value
		case high, sample < m.value/outlierFactor:
			weight = max(weight, 0.5)
		}
		m.lastWasOutlier = high
	}
	m.value, m.last = m.value+weight*(sample-m.value), now
}

// remaining returns the fraction that is left after exponential decay.
func remaining(age, halfLife time.Duration) float64 {
	return math.Exp2(-float64(max(0, age)) / float64(halfLife))
}
