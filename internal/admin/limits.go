package admin

import (
	"net/http"
	"time"

	"github.com/flatstore/flatstore/internal/base/transport"
)

const (
	defaultConnections = 1024
	requestTimeout     = 10 * time.Second
	// maxAnswers bounds the requests for the API and the metrics that run at once. An
	// answer grows with the cluster, and stays in memory until its client has read it.
	maxAnswers = 32
)

// connectionLimits are patient with a stream, such as an export that is piped into another
// program. A stranger meets the shorter deadlines of ServeHTTP.
func connectionLimits(connections int) transport.Limits {
	return transport.Limits{Connections: connections, Stall: time.Hour, Grace: time.Second}
}

// answer runs a handler for a caller who has been authenticated, once there is room.
func (s *Server) answer(handler http.Handler, w http.ResponseWriter, r *http.Request) {
	place := s.answers.Claim(transport.ConnOf(r.Context()))
	defer place.Release()
	if place.Hold(r.Context(), 1, requestTimeout) != nil {
		s.reply(w, http.StatusServiceUnavailable, &Error{Code: "SlowDown", Message: "The admin port is answering as many requests as it can. Try again."})
		return
	}
	handler.ServeHTTP(w, r)
}
