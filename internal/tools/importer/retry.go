package importer

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
)

const (
	maxAttempts = 8
	// A second mismatch is no accident, and each attempt moves the whole object.
	maxMismatches = 2
)

// A retrier is the pause after a first failure.
type retrier time.Duration

// exhausted keeps an outer loop from multiplying the attempts of an inner one.
type exhausted struct{ error }

func (e exhausted) Unwrap() error { return e.error }

func (r retrier) retry(ctx context.Context, attempt func() error) error {
	pause, mismatches := time.Duration(r), 0
	for attempts := 1; ; attempts++ {
		err := attempt()
		if errors.Is(err, errMismatch) {
			mismatches++
		}
		if !isTransient(err) {
			return err
		} else if attempts == maxAttempts || mismatches == maxMismatches {
			return exhausted{err}
		}
		if err := clock.Sleep(ctx, pause); err != nil {
			return err
		}
		pause *= 2
	}
}

func isTransient(err error) bool {
	if isExhausted(err) || errors.Is(err, context.Canceled) {
		return false
	}
	switch statusOf(err) {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	_, broken := errors.AsType[*LinkError](err)
	return broken || errors.Is(err, errMismatch) || errors.Is(err, errChanged) ||
		codeOf(err) == "RequestTimeout" || codeOf(err) == "IncompleteBody"
}

func isExhausted(err error) bool {
	_, spent := errors.AsType[exhausted](err)
	return spent
}
