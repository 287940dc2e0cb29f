package admin

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

func withHeader(authorization string) func(*http.Request) {
	return func(r *http.Request) { r.Header.Set("Authorization", authorization) }
}

// wantMetrics scrapes, and checks the values of some series. An empty value means that there must be no such series.
func (f *fixture) wantMetrics(want map[string]string) {
	f.Helper()
	status, body := f.send(http.MethodGet, "/metrics", withHeader("Bearer "+metricsToken))
	f.equal(status, http.StatusOK)
	got := map[string]string{}
	for line := range strings.Lines(body) {
		series, value, _ := strings.CutLast(strings.TrimSpace(line), " ")
		got[series] = value
	}
	for series, value := range want {
		if got["flatstore_"+series] != value {
			f.Errorf("%s is %q, want %q", series, got["flatstore_"+series], value)
		}
	}
}

func TestOnlyTheTokenOpensTheMetricsAndItOpensNothingElse(t *testing.T) {
	f := newFixture(t)
	statusOf := func(path string, prepare func(*http.Request)) int {
		status, _ := f.send(http.MethodGet, path, prepare)
		return status
	}
	f.equal(statusOf("/metrics", withHeader("bearer "+metricsToken)), http.StatusOK)
	f.equal(statusOf("/metrics", nil), http.StatusUnauthorized)
	f.equal(statusOf("/metrics", f.sign), http.StatusUnauthorized)
	f.equal(statusOf("/metrics", withHeader("Bearer wrong")), http.StatusUnauthorized)
	f.equal(statusOf("/metrics", withHeader("Basic "+metricsToken)), http.StatusUnauthorized)
	f.equal(statusOf("/v1/status", withHeader("Bearer "+metricsToken)), http.StatusBadRequest)

	f.config.MetricsToken = ""
	f.start()
	f.equal(statusOf("/metrics", withHeader("Bearer ")), http.StatusForbidden)
}

func TestTheMetricsGiveTheStatus(t *testing.T) {
	f := newFixture(t)
	f.put("cat")
	f.setState(wire.DiskAway, 1)
	f.setState(wire.DiskLost, 6)
	f.report(2).Usage = wire.Usage{UsedBytes: 5000, FreeBytes: 1 << 30, WarmBytes: 700, BackupBytes: 300, Repair: wire.Work{DoneBytes: 40}}
	f.meta.overview.Repair.LeftBytes, f.meta.overview.Backup.Lag = 900, 1420*time.Millisecond
	disk := func(digit string) string { return `{disk="000000000000000` + digit + `",host="",rack="",site=""}` }
	f.wantMetrics(map[string]string{
		`health{state="ok"}`: "0", `health{state="degraded"}`: "1", `health{state="unavailable"}`: "0",
		"metaservers": "3", "metaservers_silent": "0", "replicas": "3", "rows": "1", "rows_degraded": "1", "rows_unreadable": "0",
		`copy_left_bytes{kind="repair"}`: "900", `copy_left_bytes{kind="rebalance"}`: "0", "backup_complete": "1", "backup_lag_seconds": "1.5",
		"objects": "1", "object_bytes": "2000", "data_missing": "0",
		`tier_logical_bytes{tier="hot"}`: "2000", `tier_physical_bytes{tier="hot"}`: "4000", `tier_physical_bytes{tier="warm"}`: "700",
		`disks{state="up"}`: "4", `disks{state="away"}`: "1", `disks{state="lost"}`: "1", `disks{state="failed"}`: "0",
		"disk_up" + disk("2"): "1", "disk_used_bytes" + disk("2"): "5000", "disk_copied_bytes_total" + disk("2"): "40",
		"disk_up" + disk("1"): "0", "disk_used_bytes" + disk("1"): "", "disk_up" + disk("6"): "",
	})
}

func TestAMetricThatIsUnknownIsLeftOutAndNotZero(t *testing.T) {
	f := newFixture(t)
	f.store.err = base.ErrUnavailable
	f.wantMetrics(map[string]string{`health{state="unavailable"}`: "1", "rows": "1", "objects": "", "data_missing": ""})
	f.meta.err = base.ErrUnavailable
	f.wantMetrics(map[string]string{`health{state="unavailable"}`: "1", "cache_bytes": "0", "rows": "", "metaservers": "", `disks{state="up"}`: ""})
}
