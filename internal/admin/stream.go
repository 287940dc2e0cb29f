package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"
)

// An event is one line of an answer that may take hours. The last has Done or
// Error, so that an answer which was cut off is not taken for a good one.
type event[Progress any] struct {
	Progress Progress `json:"progress"`
	Done     bool     `json:"done,omitempty"`
	Error    string   `json:"error,omitempty"`
}

type stream[Progress any] struct {
	w    http.ResponseWriter
	sent time.Time
}

func newStream[Progress any](w http.ResponseWriter) *stream[Progress] {
	w.Header().Set("Content-Type", "application/x-ndjson")
	return &stream[Progress]{w: w}
}

// due reports whether it is time to tell the client how far the work has come.
func (s *stream[Progress]) due() bool { return time.Since(s.sent) > 200*time.Millisecond }

func (s *stream[Progress]) send(progress Progress) error {
	return s.write(event[Progress]{Progress: progress})
}

func (s *stream[Progress]) end(progress Progress, err error) {
	last := event[Progress]{Progress: progress, Done: err == nil}
	if err != nil {
		last.Error = err.Error()
	}
	_ = s.write(last) // A client that has left needs no answer.
}

func (s *stream[Progress]) write(e event[Progress]) error {
	s.sent = time.Now()
	if err := json.NewEncoder(s.w).Encode(e); err != nil {
		return err
	}
	return http.NewResponseController(s.w).Flush()
}

// readStream starts a long job on the server, passes each event's progress to report, and returns the final progress.
func readStream[Progress any](ctx context.Context, c *Client, path string, report func(Progress)) (last Progress, err error) {
	body, err := c.open(ctx, http.MethodPost, path, nil)
	if err != nil {
		return last, err
	}
	defer body.Close()
	for events := json.NewDecoder(body); ; {
		var e event[Progress]
		switch err := events.Decode(&e); {
		case err != nil:
			return last, fmt.Errorf("the answer was cut off: %w", err)
		case e.Error != "":
			return e.Progress, &Error{Code: "Failed", Message: e.Error}
		case e.Done:
			return e.Progress, nil
		}
		last = e.Progress
		report(last)
	}
}
