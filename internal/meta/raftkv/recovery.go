package raftkv

import (
	"bytes"
	"errors"
	"runtime/debug"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

func (l *boltLog) checkIdentity(identity []byte) (err error) {
	defer recoverDamagedLog(&err, debug.SetPanicOnFault(true))
	stored, err := l.Get([]byte(identityMark))
	if err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return err
	}
	if !bytes.Equal(stored, identity) {
		return corrupt("the log, %s, does not belong to this directory", logName)
	}
	return nil
}

// resume checks at start-up that the log and the state belong together, so that
// a file put back from an older copy is refused. The state is at position at.
// It then compacts the log, which frequent restarts would otherwise put off for
// ever, sparing the entries from keep on.
func (l *raftLog) resume(at position, keep uint64) (err error) {
	defer recoverDamagedLog(&err, debug.SetPanicOnFault(true))
	flushed, flushedErr := l.mark(flushedMark)
	installed, installedErr := l.mark(installedMark)
	last, lastErr := l.LastIndex()
	if err := errors.Join(flushedErr, installedErr, lastErr); err != nil {
		return err
	}
	if at.index < flushed {
		return corrupt("the state is older than the log: it is at entry %d, but once reached %d", at.index, flushed)
	}
	if at.index > max(last, installed) {
		return corrupt("the log is older than the state: it ends at entry %d, before %d", last, at.index)
	}
	if at.index > installed {
		if err := l.checkTerm(at); err != nil {
			return err
		}
	}
	if err := l.checkEntries(at.index+1, last); err != nil {
		return err
	}
	if err := l.raiseMark(flushedMark, at.index); err != nil {
		return err
	}
	flushed = min(flushed, keep)
	if installed <= at.index {
		flushed = max(flushed, installed)
	}
	return l.deleteBefore(flushed)
}

// checkTerm checks the last entry applied, if the log still has it.
func (l *raftLog) checkTerm(at position) error {
	var entry raft.Log
	err := l.GetLog(at.index, &entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		return nil
	}
	if err == nil && entry.Term != at.term {
		return corrupt("entry %d is of term %d in the log, but of term %d in the state", at.index, entry.Term, at.term)
	}
	return err
}

// checkEntries reads the entries that Raft is about to replay. Raft would panic
// at a bad one, where this returns an error.
func (l *raftLog) checkEntries(first, last uint64) error {
	for index := first; index <= last; index++ {
		err := l.GetLog(index, new(raft.Log))
		if errors.Is(err, raft.ErrLogNotFound) {
			return corrupt("log entry %d is missing, and the state does not have it", index)
		} else if err != nil {
			return err
		}
	}
	return nil
}
