package admin

import (
	"context"
	"crypto/sha256"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/traffic"
)

const (
	trafficPath = "/v1/traffic"
	// scrapeTimeout leaves Prometheus, which waits 10 s, time to hear that the cluster is unavailable.
	scrapeTimeout = 5 * time.Second
)

// metrics serves a caller who has the metrics token. The token opens nothing else, so a monitoring system need not hold a key.
func (s *Server) metrics(w http.ResponseWriter, r *http.Request) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case s.config.MetricsToken == "":
		s.reply(w, http.StatusForbidden, &Error{Code: "AccessDenied", Message: "Start the server with FLATSTORE_METRICS_TOKEN to turn metrics on."})
		return
	case !strings.EqualFold(scheme, "Bearer") || sha256.Sum256([]byte(strings.TrimSpace(token))) != sha256.Sum256([]byte(s.config.MetricsToken)):
		w.Header().Set("WWW-Authenticate", "Bearer")
		s.reply(w, http.StatusUnauthorized, &Error{Code: "AccessDenied", Message: "Send the metrics token, as Authorization: Bearer TOKEN."})
		return
	}
	s.serveLimited(http.HandlerFunc(s.scrape), w, r)
}

func (s *Server) scrape(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), scrapeTimeout)
	defer cancel()
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), s.config.Traffic,
		sampleCollector(s.sampleGateway), sampleCollector(s.currentStatus(ctx).sample))
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: zap.NewStdLog(s.log), ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, r)
}

func (s *Server) sampleGateway(to metricSink) {
	to.gauge("build_info", "1, with the release as a label.", 1, "version", s.config.Version, "go", runtime.Version())
	cache := s.config.CacheStats()
	to.counter("cache_hits_total", "Reads of blob data that the cache answered.", cache.Hits)
	to.counter("cache_misses_total", "Reads of blob data that the cache passed to a disk.", cache.Misses)
	to.gauge("cache_bytes", "Blob data in the cache.", cache.Bytes)
}

func (s *Server) recentTraffic(context.Context, empty) ([]traffic.Second, error) {
	return s.config.Traffic.Recent(time.Now()), nil
}

// sampleCollector is a Prometheus collector of values that are already computed. It describes no metrics, so
// the registry does not check them.
type sampleCollector func(metricSink)

func (sampleCollector) Describe(chan<- *prometheus.Desc)           {}
func (s sampleCollector) Collect(metrics chan<- prometheus.Metric) { s(metrics) }

// A metricSink takes samples, whose labels are given as names and values in turn.
type metricSink chan<- prometheus.Metric

func (s metricSink) gauge(name, help string, value int64, labels ...string) {
	s.send(prometheus.GaugeValue, name, help, float64(value), labels...)
}

func (s metricSink) counter(name, help string, value int64, labels ...string) {
	s.send(prometheus.CounterValue, name, help, float64(value), labels...)
}

func (s metricSink) send(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	named := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		named[labels[i]] = strings.ToValidUTF8(labels[i+1], "\uFFFD")
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("flatstore_"+name, help, nil, named), kind, value)
}
