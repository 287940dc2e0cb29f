package pgkv

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/flatstore/flatstore/internal/base"
)

var (
	errClosed     = errors.New("the store is closed")
	errReadOnly   = errors.New("the server is a standby, or read-only: its reads might be stale")
	errSchemaLost = errors.New("the tables have gone from the database")
)

// SQLSTATE codes.
const (
	uniqueViolation      = "23505"
	readOnlyTransaction  = "25006"
	idleInTransaction    = "25P03"
	transactionTimeout   = "25P04"
	serializationFailure = "40001"
	deadlockDetected     = "40P01"
	duplicateObject      = "42710"
	undefinedTable       = "42P01"
	duplicateTable       = "42P07"
	diskFull             = "53100"
	lockNotAvailable     = "55P03"
)

func refused(err error) error { return fmt.Errorf("PostgreSQL: %w: %w", base.ErrRefused, err) }

func unavailable(err error) error { return fmt.Errorf("PostgreSQL: %w: %w", base.ErrUnavailable, err) }

func hasCode(err error, codes ...string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, failure.Code)
}

// lostRace reports whether a transaction was rolled back because of a
// concurrent one. That includes two inserting the same outcome, or creating the
// same table.
func lostRace(err error) bool {
	return hasCode(err, serializationFailure, deadlockDetected, lockNotAvailable, uniqueViolation, duplicateTable, duplicateObject)
}

// classify wraps an error from the driver in the base error that callers test
// for.
func (s *Store) classify(ctx context.Context, err error) error {
	if hasCode(err, diskFull) {
		s.fullAt.Store(new(time.Now()))
	}
	switch {
	case err == nil:
		return nil
	case s.lifetime.Err() != nil:
		return unavailable(errClosed)
	case errors.Is(ctx.Err(), context.Canceled):
		return ctx.Err()
	case errors.Is(err, base.ErrNewerFormat):
		return fmt.Errorf("PostgreSQL: %w", err)
	case isTemporary(err):
		return unavailable(err)
	}
	return refused(err)
}

// isTemporary reports whether an error may be temporary.
func isTemporary(err error) bool {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return lostRace(err) || hasCode(err, idleInTransaction, transactionTimeout) || inTemporaryClass(failure.Code)
	}
	if _, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		// A server that was rejected, for its certificate or for being a standby,
		// will be rejected again. But one that could not be reached may come back.
		return unreachable(err)
	}
	return !errors.Is(err, errSchemaLost)
}

// inTemporaryClass reports whether an SQLSTATE is in a class of temporary errors:
// connection, rollback, resources, state, operator intervention, system error
// or internal error.
func inTemporaryClass(code string) bool {
	return slices.ContainsFunc([]string{"08", "40", "53", "55", "57", "58", "XX"}, func(class string) bool {
		return strings.HasPrefix(code, class)
	})
}

func unreachable(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgconn.ErrConnClosed)
}

// fullFor is how long the database counts as full after it has said so. It cannot be
// asked for its free space, so only another attempt shows that there is room again.
const fullFor = 30 * time.Second

func (s *Store) full() bool {
	at := s.fullAt.Load()
	return at != nil && time.Since(*at) < fullFor
}
