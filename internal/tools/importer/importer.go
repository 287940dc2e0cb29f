// Package importer copies buckets from one S3 server to another.
//
// It keeps no state. It lists both sides, pairs each key's versions oldest first,
// and appends those that have no pair. Three rules make that safe to cut off:
//
//  1. A key's versions are written one at a time, oldest first, and each is verified
//     before it is committed. So the destination holds the start of the key's history.
//  2. A write whose outcome is unknown is never sent again. The key is listed anew.
//  3. Only a version that an import wrote is ever replaced or removed. mark.go says how it is recognised.
//
// Throughout the package, "theirs" is the source's and "ours" is the destination's.
package importer

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

// MaxParallel bounds Config.Parallel.
const MaxParallel = 256

// An Endpoint is an S3 server and a key for it.
type Endpoint = s3client.Endpoint

// A Config describes an import.
type Config struct {
	Source, Destination Endpoint
	// Roots are the authorities that are trusted, or nil for the system's.
	Roots *x509.CertPool
	// Buckets is empty for all of them.
	Buckets []string
	// Parallel is the number of keys that are worked on at once, and of transfers under way.
	Parallel int
	// DryRun writes nothing, and counts what it would have written.
	DryRun bool
	// Quick compares objects by the listings alone where it can, without a HEAD of each.
	Quick bool
	// Prune removes what an import wrote and the source no longer has.
	Prune bool
	// RetryPause is the wait before a second attempt. It doubles for each further one.
	RetryPause time.Duration
	// Found is called with each finding. Calls to it and to Progress do not overlap.
	Found func(Finding)
	// Progress may be nil, which saves the listing that finds the total.
	Progress func(doneBytes, totalBytes int64)
}

// A run is one import.
type run struct {
	Config
	source, destination *client
	ledger              *ledger
	// transfers has an element for each transfer under way.
	transfers chan struct{}
}

// Run imports the buckets. An error means that it stopped early. Without one,
// the totals say whether everything arrived.
func Run(ctx context.Context, config Config) (Totals, error) {
	if config.Parallel < 1 || config.Parallel > MaxParallel {
		return Totals{}, fmt.Errorf("%d transfers at once: want from 1 to %d", config.Parallel, MaxParallel)
	}
	transport, err := s3client.NewTransport(config.Roots, config.Parallel)
	if err != nil {
		return Totals{}, err
	}
	defer transport.CloseIdleConnections()
	r := &run{
		Config:      config,
		source:      newClient(Source, config.Source, transport, config.RetryPause),
		destination: newClient(Destination, config.Destination, transport, config.RetryPause),
		ledger:      &ledger{found: config.Found, progress: config.Progress},
		transfers:   make(chan struct{}, config.Parallel),
	}
	err = r.importBuckets(ctx)
	return r.ledger.totals, err
}

func (r *run) importBuckets(ctx context.Context) error {
	names, err := r.chooseBuckets(ctx)
	if err != nil {
		return err
	}
	if r.Progress != nil {
		r.survey(ctx, names)
	}
	for _, name := range names {
		err := (&bucket{run: r, name: name}).importAll(ctx)
		if ctx.Err() != nil || endsRun(err) {
			return errors.Join(ctx.Err(), err)
		} else if err != nil {
			r.ledger.report(Finding{Kind: Missing, Bucket: name, Reason: "the bucket is not complete: " + err.Error()})
		}
		r.ledger.add(Totals{Buckets: 1})
	}
	return nil
}

// survey adds up the source's bytes, for the sake of Progress.
func (r *run) survey(ctx context.Context, names []string) {
	var total int64
	for _, name := range names {
		// Whatever fails here is reported when the bucket's turn comes.
		state, _ := r.source.versioning(ctx, name)
		for found, err := range r.source.histories(ctx, listing{bucket: name, plain: state.Status == ""}) {
			if err == nil {
				total += sizeOf(found.versions)
			}
		}
	}
	r.ledger.totalBytes = total
}

// chooseBuckets also finds out, with no retries, whether both servers answer and accept their keys.
func (r *run) chooseBuckets(ctx context.Context) ([]string, error) {
	if r.Source.URL.Host == r.Destination.URL.Host && r.Source.URL.Scheme == r.Destination.URL.Scheme {
		return nil, ErrSameServer
	}
	theirs, err := r.source.buckets(ctx)
	// A key for a few buckets may have no right to list them all.
	if err != nil && (len(r.Buckets) == 0 || s3client.CodeOf(err) != accessDenied) {
		return nil, err
	}
	ours, err := r.destination.buckets(ctx)
	if err != nil {
		return nil, err
	}
	// Two servers do not make the same bucket in the same millisecond. One is
	// enough, since two keys for one server may be shown different buckets.
	if slices.ContainsFunc(theirs, func(found listedBucket) bool { return slices.Contains(ours, found) }) {
		return nil, ErrSameServer
	}
	names := slices.Clone(r.Buckets)
	for _, name := range names {
		if err := r.source.checkBucket(ctx, name); err != nil {
			return nil, fmt.Errorf("the bucket %q: %w", name, err)
		}
	}
	if len(names) == 0 {
		for _, found := range theirs {
			names = append(names, found.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}
