// Package bench measures S3 servers side by side. They take turns at the same
// workloads, round after round, so that a machine whose speed drifts is fair to all.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
)

// Limits of a Config.
const (
	MaxClients     = 1024
	MaxObjectBytes = 1 << 30
)

// Config describes a run.
type Config struct {
	Endpoints []Endpoint
	// Sizes are those of the objects. Each has a dataset.
	Sizes []int64
	// Duration is that of one workload at one endpoint, in one of the Rounds.
	Duration time.Duration
	Rounds   int
	// Clients, unless it is 0, is the number for every workload.
	Clients int
	// MaxBytes bounds a dataset.
	MaxBytes int64
	Payload  Payload
	// Progress, if not nil, is told of each workload as it begins.
	Progress func(round int, endpoint, workload string)
}

// A Result is the median round of one workload at one endpoint. Its JSON is promised to scripts.
type Result struct {
	Workload string  `json:"workload"`
	Endpoint string  `json:"endpoint"`
	Clients  int     `json:"clients"`
	Rate     float64 `json:"rate"`
	Unit     string  `json:"unit"`
	// Ratio is the first endpoint's rate over this one's.
	Ratio        float64 `json:"ratio"`
	MedianMillis float64 `json:"p50_ms"`
	P99Millis    float64 `json:"p99_ms"`
}

// Run returns the results by workload, and within that by endpoint. Whether it succeeds,
// fails or is cancelled, it deletes the buckets that it has made, or its error names them.
func Run(ctx context.Context, config Config) ([]Result, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	r := run{Config: config, noise: newNoise(slices.Max(config.Sizes))}
	for round := range config.Rounds {
		for _, size := range config.Sizes {
			for _, endpoint := range config.Endpoints {
				if err := r.takeTurn(ctx, round, endpoint, size); err != nil {
					return nil, fmt.Errorf("%s: %w", endpoint.Name, err)
				}
			}
		}
	}
	return r.medians(), nil
}

func (c Config) validate() error {
	switch {
	case len(c.Endpoints) == 0 || len(c.Sizes) == 0:
		return errors.New("there must be an endpoint and a size")
	case slices.Min(c.Sizes) < 1 || slices.Max(c.Sizes) > MaxObjectBytes:
		return fmt.Errorf("a size must be from 1 byte to %s", humanize.IBytes(MaxObjectBytes))
	case slices.Max(c.Sizes) > c.MaxBytes:
		return fmt.Errorf("an object of %s is more than the most to store, %s", humanize.IBytes(uint64(slices.Max(c.Sizes))), humanize.IBytes(uint64(c.MaxBytes)))
	case c.Rounds < 1 || c.Duration <= 0:
		return errors.New("the rounds and the duration must be positive")
	case c.Clients < 0 || c.Clients > MaxClients:
		return fmt.Errorf("there may be from 1 to %d clients", MaxClients)
	case !slices.Contains([]Payload{Unsigned, Signed, Chunked, Trailer}, c.Payload):
		return fmt.Errorf("the payload is %q, and must be %s, %s, %s or %s", c.Payload, Unsigned, Signed, Chunked, Trailer)
	}
	for i, size := range c.Sizes {
		if slices.ContainsFunc(c.Sizes[:i], func(other int64) bool { return label(other) == label(size) }) {
			return fmt.Errorf("two of the sizes are about %s", label(size))
		}
	}
	for i, endpoint := range c.Endpoints {
		if slices.ContainsFunc(c.Endpoints[:i], func(other Endpoint) bool { return other.Name == endpoint.Name }) {
			return fmt.Errorf("two endpoints are called %q", endpoint.Name)
		}
	}
	return nil
}

type run struct {
	Config
	noise   []byte
	results []Result
}

// takeTurn makes a dataset, measures its workloads, and removes it.
func (r *run) takeTurn(ctx context.Context, round int, endpoint Endpoint, size int64) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	c := newClient(endpoint, r.Payload)
	defer c.transport.CloseIdleConnections()
	// Creating and deleting the bucket are never cancelled, or a bucket could be left behind unnoticed.
	d, err := newDataset(context.WithoutCancel(ctx), c, r.noise, size)
	if err != nil {
		if refusal, ok := errors.AsType[*StatusError](err); ok && refusal.Status >= http.StatusInternalServerError {
			err = errors.Join(err, d.remove(context.WithoutCancel(ctx)))
		}
		return fmt.Errorf("make a bucket: %w", err)
	}
	defer func() { err = errors.Join(err, d.remove(context.WithoutCancel(ctx))) }()
	for _, w := range d.workloads(r.Config, size == slices.Min(r.Sizes)) {
		if r.Progress != nil {
			r.Progress(round+1, endpoint.Name, w.name)
		}
		result, err := w.measure(ctx, r.Duration)
		if err != nil {
			return err
		}
		result.Endpoint = endpoint.Name
		r.results = append(r.results, result)
	}
	return nil
}

func (r *run) medians() (medians []Result) {
	for _, result := range r.results {
		if slices.ContainsFunc(medians, func(done Result) bool { return done.Workload == result.Workload }) {
			continue
		}
		first := len(medians)
		for _, endpoint := range r.Endpoints {
			rounds := slices.DeleteFunc(slices.Clone(r.results), func(other Result) bool {
				return other.Workload != result.Workload || other.Endpoint != endpoint.Name
			})
			slices.SortFunc(rounds, func(a, b Result) int { return cmp.Compare(a.Rate, b.Rate) })
			medians = append(medians, rounds[len(rounds)/2])
			medians[len(medians)-1].Ratio = medians[first].Rate / rounds[len(rounds)/2].Rate
		}
	}
	return medians
}
