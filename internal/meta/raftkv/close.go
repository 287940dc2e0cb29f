package raftkv

import (
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base"
)

// stuckCloseTimeout is how long Close waits if the disk is known to be hung.
const stuckCloseTimeout = time.Second

// enter keeps Close from closing the files until leave is called. Once Close
// has begun, enter fails at once, even if Close hangs.
func (s *Store) enter() error {
	if !s.closeMutex.TryRLock() {
		return errClosed
	}
	if s.ctx.Err() != nil {
		s.leave()
		return errClosed
	}
	return nil
}

func (s *Store) leave() { s.closeMutex.RUnlock() }

// Close stops the node and releases its directory. Calls under way, and later
// ones, may fail with base.ErrUnavailable.
//
// If the disk hangs, Close leaves the cluster and returns an error that wraps
// base.ErrUnavailable. No commit is lost, and the directory is released when the
// disk answers or the process ends.
func (s *Store) Close() error {
	s.closeOnce.Do(func() {
		timeout := max(s.stallTimeout, DefaultStallTimeout)
		if s.stalled.Load() {
			timeout = stuckCloseTimeout
		}
		s.cancel()
		closed := make(chan error, 1)
		go func() { closed <- s.release() }()
		select {
		case s.closeErr = <-closed:
		case <-time.After(timeout):
			s.transport.muted.Store(true)
			s.closeErr = errors.Join(s.transport.Close(), fmt.Errorf(
				"the key-value store in %q did not close in %v, and its disk may be hung: %w", s.dir.path(""), timeout, base.ErrUnavailable))
		}
	})
	return s.closeErr
}

// release closes whatever Open got as far as opening.
func (s *Store) release() (err error) {
	// Raft leaves some futures unanswered when it shuts down, so the goroutines
	// that wait on futures must finish first.
	s.workers.Wait()
	s.closeMutex.Lock()
	defer s.closeMutex.Unlock()
	s.changes.Wait()
	s.readers.close()
	if s.raft != nil {
		err = s.raft.Shutdown().Error()
		s.probes.Wait()
		// The flush is optional: it saves the next start from replaying the log.
		if s.machine.err() == nil {
			err = errors.Join(err, s.machine.db.flush())
		}
	}
	return errors.Join(err, s.closeFiles(), s.dir.close())
}

func (s *Store) closeFiles() (err error) {
	if s.machine != nil {
		err = errors.Join(s.dumps.close(), s.machine.db.Close())
	}
	if s.log != nil {
		err = errors.Join(err, s.log.Close())
	}
	return err
}
