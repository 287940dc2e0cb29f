package s3client

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/flatstore/flatstore/internal/base/clock"
)

// MaxAttempts bounds the attempts of one call to Retry.
const MaxAttempts = 8

// exhausted keeps an outer loop from multiplying the attempts of an inner one.
type exhausted struct{ error }

func (e exhausted) Unwrap() error { return e.error }

// Exhausted marks an error as one that has been retried enough, so that no Retry tries again.
func Exhausted(err error) error { return exhausted{err} }

// IsExhausted reports whether err is a transient failure that outlasted its retries.
func IsExhausted(err error) bool {
	_, spent := errors.AsType[exhausted](err)
	return spent
}

// Retry calls attempt until it succeeds, fails for good, or has failed MaxAttempts times. It tries
// again after a broken connection, an overloaded server, or an error that wraps one of alsoTransient.
func (c *Client) Retry(ctx context.Context, attempt func() error, alsoTransient ...error) error {
	pause := c.RetryPause
	for attempts := 1; ; attempts++ {
		err := attempt()
		if !isTransient(err, alsoTransient) {
			return err
		} else if attempts == MaxAttempts {
			return Exhausted(err)
		}
		if err := clock.Sleep(ctx, pause); err != nil {
			return err
		}
		pause *= 2
	}
}

func isTransient(err error, also []error) bool {
	if IsExhausted(err) || errors.Is(err, context.Canceled) {
		return false
	}
	switch StatusOf(err) {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	_, broken := errors.AsType[*ConnectionError](err)
	return broken || CodeOf(err) == "RequestTimeout" || CodeOf(err) == "IncompleteBody" ||
		slices.ContainsFunc(also, func(transient error) bool { return errors.Is(err, transient) })
}
