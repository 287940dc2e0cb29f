package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/flatstore/flatstore/internal/object/warm"
)

const warmPath = "/v1/warm"

// WarmProgress counts the work of a run of the warm tier. It has the fields of warm.Progress.
type WarmProgress struct {
	TotalBytes int64 `json:"total_bytes"`
	DoneBytes  int64 `json:"done_bytes"`
	Packed     int64 `json:"blobs_packed"`
	Volumes    int64 `json:"volumes_written"`
	Compacted  int64 `json:"volumes_compacted"`
	Paired     int64 `json:"volumes_paired"`
	Restored   int64 `json:"volumes_restored"`
	Unreadable int64 `json:"blobs_unreadable"`
}

func (s *Server) runWarm(w http.ResponseWriter, r *http.Request) {
	options, err := parseWarmOptions(r.URL.Query())
	if err != nil {
		s.reply(w, http.StatusBadRequest, &Error{Code: "InvalidArgument", Message: err.Error()})
		return
	}
	events := newStream[WarmProgress](w)
	progress, err := s.config.Warm.RunOnce(r.Context(), options, func(progress warm.Progress) {
		if events.due() {
			_ = events.send(WarmProgress(progress)) // If the client has left, the context ends the run.
		}
	})
	events.end(WarmProgress(progress), err)
}

func parseWarmOptions(query url.Values) (options warm.Options, err error) {
	for name := range query {
		switch value := query.Get(name); name {
		case "older-than":
			options.OlderThan, err = time.ParseDuration(value)
		case "recode":
			options.Recode, err = strconv.ParseBool(value)
		case "bandwidth":
			options.BytesPerSecond, err = strconv.ParseInt(value, 10, 64)
		default:
			return options, fmt.Errorf("unknown parameter %q", name)
		}
		if err != nil || options.OlderThan < 0 || options.BytesPerSecond < 0 {
			return options, fmt.Errorf("%s cannot be %q", name, query.Get(name))
		}
	}
	return options, nil
}

// RunWarm packs and compacts, and returns when that is done. It calls report as it goes.
func (c *Client) RunWarm(ctx context.Context, options warm.Options, report func(WarmProgress)) (WarmProgress, error) {
	query := url.Values{
		"older-than": {options.OlderThan.String()}, "recode": {strconv.FormatBool(options.Recode)},
		"bandwidth": {strconv.FormatInt(options.BytesPerSecond, 10)},
	}
	return readStream(ctx, c, warmPath+"?"+query.Encode(), report)
}
