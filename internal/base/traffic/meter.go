package traffic

import (
	"cmp"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

// A Meter counts requests. It is a prometheus.Collector, whose labels take only
// values that are in the source: no client can add a series.
type Meter struct {
	recent         recent
	requests       *prometheus.CounterVec
	waits          *prometheus.HistogramVec
	received, sent prometheus.Counter

	// known saves each request the hashing and locking of two lookups by label.
	known sync.Map // of outcome to series
}

type outcome struct {
	operation string
	status    int
}

type series struct {
	requests prometheus.Counter
	wait     prometheus.Observer
}

// NewMeter returns a meter that has counted nothing.
func NewMeter() *Meter {
	return &Meter{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "flatstore_s3_requests_total", Help: "S3 requests that have ended, by HTTP status; 499 if the client left.",
		}, []string{"operation", "code"}),
		waits: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "flatstore_s3_first_byte_seconds", Help: "Time from a request's headers to the start of its response.",
			Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60},
		}, []string{"operation"}),
		received: prometheus.NewCounter(prometheus.CounterOpts{Name: "flatstore_s3_received_bytes_total", Help: "Bytes of request bodies that were accepted."}),
		sent:     prometheus.NewCounter(prometheus.CounterOpts{Name: "flatstore_s3_sent_bytes_total", Help: "Bytes of response bodies."}),
	}
}

// Observe counts a request.
func (m *Meter) Observe(r *Request) {
	series := m.seriesOf(outcome{cmp.Or(r.Operation, "Unknown"), r.Status})
	series.requests.Inc()
	series.wait.Observe(r.Wait.Seconds())
	m.received.Add(float64(r.ReceivedBytes))
	m.sent.Add(float64(r.SentBytes))
	m.recent.add(r)
}

func (m *Meter) seriesOf(o outcome) series {
	if found, ok := m.known.Load(o); ok {
		return found.(series)
	}
	made := series{m.requests.WithLabelValues(o.operation, strconv.Itoa(o.status)), m.waits.WithLabelValues(o.operation)}
	m.known.Store(o, made)
	return made
}

func (m *Meter) collectors() []prometheus.Collector {
	return []prometheus.Collector{m.requests, m.waits, m.received, m.sent}
}

// Describe implements prometheus.Collector.
func (m *Meter) Describe(descriptions chan<- *prometheus.Desc) {
	for _, collector := range m.collectors() {
		collector.Describe(descriptions)
	}
}

// Collect implements prometheus.Collector.
func (m *Meter) Collect(metrics chan<- prometheus.Metric) {
	for _, collector := range m.collectors() {
		collector.Collect(metrics)
	}
}
