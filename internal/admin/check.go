package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/tlt"
)

const checkPath = "/v1/check"

// ErrNoCheckScope means that a server would check everything in full, though it was asked for less.
var ErrNoCheckScope = errors.New("the server is of an older release, which can only check everything in full")

// CheckOptions say what a check does.
type CheckOptions struct {
	CheckScope
	// Repair rewrites bad copies from good ones.
	Repair bool
	// Resume goes on with a check of the same options that was interrupted, if there is one.
	Resume bool
}

// A CheckScope narrows a check. The zero value reads everything.
type CheckScope struct {
	// Bucket limits the check to that bucket's objects.
	Bucket string `json:"bucket,omitempty"`
	// Disk limits the check to the copies and shards on the disk with that id.
	Disk string `json:"disk,omitempty"`
	// Quick asks only whether each copy is there.
	Quick bool `json:"quick,omitempty"`
}

func (o CheckOptions) query() url.Values {
	query := url.Values{"repair": {strconv.FormatBool(o.Repair)}, "resume": {strconv.FormatBool(o.Resume)}, "quick": {strconv.FormatBool(o.Quick)}}
	if o.Bucket != "" {
		query.Set("bucket", o.Bucket)
	}
	if o.Disk != "" {
		query.Set("disk", o.Disk)
	}
	return query
}

func parseCheckOptions(query url.Values) (options CheckOptions, err error) {
	switches := map[string]*bool{"repair": &options.Repair, "resume": &options.Resume, "quick": &options.Quick}
	for name, value := range switches {
		if !query.Has(name) {
			continue
		}
		*value, err = strconv.ParseBool(query.Get(name))
		if err != nil {
			return options, fmt.Errorf("%s must be true or false", name)
		}
	}
	options.Bucket, options.Disk = query.Get("bucket"), query.Get("disk")
	return options, nil
}

func (s *Server) check(w http.ResponseWriter, r *http.Request) {
	options, err := parseCheckOptions(r.URL.Query())
	if err != nil {
		s.reply(w, http.StatusBadRequest, &Error{Code: "InvalidArgument", Message: err.Error() + "."})
		return
	}
	disk, err := s.findCheckScope(r.Context(), options.CheckScope)
	if err != nil {
		s.fail(w, err)
		return
	}
	if disk != 0 {
		options.Disk = disk.String()
	}
	run := &checkRun{Server: s, options: options, disk: disk, events: newStream[CheckEvent](w)}
	err = run.run(r.Context())
	run.events.end(CheckEvent{Totals: run.totals()}, err)
}

// findCheckScope refuses an unknown bucket and a disk with no data, since a check of nothing would look like a
// clean result. It returns the scope's disk, or 0.
func (s *Server) findCheckScope(ctx context.Context, scope CheckScope) (tlt.DiskID, error) {
	if scope.Bucket != "" {
		_, err := s.config.Catalog.Bucket(ctx, scope.Bucket)
		if errors.Is(err, catalog.ErrNoSuchBucket) {
			err = fmt.Errorf("%w: there is no bucket %q", base.ErrRefused, scope.Bucket)
		}
		if err != nil {
			return 0, err
		}
	}
	if scope.Disk == "" {
		return 0, nil
	}
	disk, err := s.findDisk(ctx, scope.Disk)
	if err != nil {
		return 0, err
	}
	inRow := func(row tlt.Row) bool {
		slot, ok := row.Slot(disk)
		return ok && !slot.Pending
	}
	if !slices.ContainsFunc(s.config.Cluster.Layout().Tables, func(table *tlt.Table) bool { return slices.ContainsFunc(table.Rows, inRow) }) {
		return 0, fmt.Errorf("%w: no data depends on disk %s, so there is nothing to check on it", base.ErrRefused, disk)
	}
	return disk, nil
}
