package admin

import (
	"net/http"
	"time"

	"github.com/flatstore/flatstore/internal/base/transport"
)

const (
	defaultConnections = 1024
	requestTimeout     = 10 * time.Second
	// maxConcurrentRequests bounds the requests for the API and the metrics that run at once. An
	// answer grows with the cluster, and stays in memory until its client has read it.
	maxConcurrentRequests = 32
)

// connectionLimits allow a long stall, as when an export is piped into a slow program. Requests that are not
// authenticated get the shorter deadlines of ServeHTTP.
func connectionLimits(connections int) transport.Limits {
	return transport.Limits{Connections: connections, Stall: time.Hour, Grace: time.Second}
}

// serveLimited runs a handler for an authenticated caller, once fewer than maxConcurrentRequests are running.
func (s *Server) serveLimited(handler http.Handler, w http.ResponseWriter, r *http.Request) {
	slot := s.requestSlots.Claim(transport.ConnOf(r.Context()))
	defer slot.Release()
	if slot.Hold(r.Context(), 1, requestTimeout) != nil {
		s.reply(w, http.StatusServiceUnavailable, &Error{Code: "SlowDown", Message: "The admin port is answering as many requests as it can. Try again."})
		return
	}
	handler.ServeHTTP(w, r)
}
