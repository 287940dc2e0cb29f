package remote

import (
	"context"
	"errors"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/varint"
	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// Every reply opens with the voters, if a metaserver has reason to send them, and the outcome:
//
//	| voters: list of strings | 0 | the method's result |
//	| voters: list of strings | 1 | known errors: a bit each | text | is a NotLeaderError: flag | leader |

// maxErrorBytes bounds the text of an error.
const maxErrorBytes = 16 << 10

// knownErrors returns the errors that are recognised across the wire. Their
// positions are sent, so new ones go at the end.
func knownErrors() []error {
	return []error{
		base.ErrCorrupt, base.ErrNoTract, base.ErrFull, base.ErrDiskFailed, base.ErrStaleRow,
		base.ErrUnavailable, base.ErrNewerFormat, base.ErrRefused, base.ErrWrongSecret,
		kv.ErrConflict, kv.ErrInvalid, kv.ErrOutcomeUnknown,
		context.Canceled, context.DeadlineExceeded,
		base.ErrSuperseded, base.ErrConflict, base.ErrUnreadable, base.ErrOldCatalog,
	}
}

// A peerError is an error that another process returned.
type peerError struct {
	text   string
	causes []error
}

func (e *peerError) Error() string   { return e.text }
func (e *peerError) Unwrap() []error { return e.causes }

func appendOutcome(buf []byte, voters []string, err error) []byte {
	buf = varint.AppendBool(appendList(buf, voters, varint.AppendBytes), err != nil)
	if err == nil {
		return buf
	}
	var bits uint64
	for i, identity := range knownErrors() {
		if errors.Is(err, identity) {
			bits |= 1 << i
		}
	}
	text := err.Error()
	buf = varint.AppendBytes(varint.AppendUint(buf, bits), text[:min(len(text), maxErrorBytes)])
	if notLeader, ok := errors.AsType[*base.NotLeaderError](err); ok {
		return varint.AppendBytes(varint.AppendBool(buf, true), notLeader.Leader)
	}
	return varint.AppendBool(buf, false)
}

// outcome leaves the decoder at the result, if there is one.
func (d *decoder) outcome() (voters []string, err error) {
	voters = readList(d, 1, d.Text)
	if failed := d.Bool(); !failed && !d.Failed() {
		return voters, nil
	}
	bits := d.Uint()
	failure := &peerError{text: d.Text()}
	if d.Bool() {
		failure.causes = append(failure.causes, &base.NotLeaderError{Leader: d.Text()})
	}
	for i, identity := range knownErrors() {
		if bits&(1<<i) != 0 {
			failure.causes = append(failure.causes, identity)
		}
	}
	if err := d.finish(); err != nil {
		return nil, err
	}
	return voters, failure
}
