package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/flatstore/flatstore/tlt"
)

// readyTimeout answers a load balancer before it gives up.
const readyTimeout = 3 * time.Second

// live answers the liveness probe without asking the cluster: restarting this gateway would not mend a cluster
// that is down, and would empty the cache.
func live(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// ready tells anyone whether S3 requests can be served, and nothing more. Rows
// that cannot be read do not count against it: another gateway would do no better.
func (s *Server) ready(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	overview, layout, err := s.overviewAndLayout(ctx)
	if err == nil {
		_, err = s.config.Catalog.Revision(ctx)
	}
	switch {
	case s.draining.Load():
		http.Error(w, "stopping", http.StatusServiceUnavailable)
	case err != nil || layout.Table(tlt.Hot) == nil || !slices.ContainsFunc(overview.Disks, readable):
		http.Error(w, "unavailable", http.StatusServiceUnavailable)
	default:
		fmt.Fprintln(w, "ok")
	}
}

// Drain makes the server say that it is not ready, from now on.
func (s *Server) Drain() { s.draining.Store(true) }
