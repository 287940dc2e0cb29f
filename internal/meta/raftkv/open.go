package raftkv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hashicorp/raft"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
)

const (
	// localAddress is that of a node without a transport.
	localAddress = "local"
	// soleElectionTimeout is reached only if the disk hangs.
	soleElectionTimeout = time.Minute
)

// Open starts the node in config.Dir, and creates it if there is none. A sole
// voter is ready to serve when Open returns; a node with peers is once it has
// been elected.
//
// The error wraps ErrInUse if the directory is open already, base.ErrNewerFormat
// if a later release wrote it, and base.ErrCorrupt if a part of it is missing,
// is damaged or does not belong with the rest.
func Open(config Config) (*Store, error) {
	return open(config, tuningOn(orSystemFiles(config.Files)).within(config.MemoryBytes))
}

func open(config Config, tuning tuning) (_ *Store, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("opening the key-value store in %q: %w", config.Dir, err)
			if closer, ok := config.Transport.(raft.WithClose); ok {
				err = errors.Join(err, closer.Close())
			}
		}
	}()
	if err := config.validate(); err != nil {
		return nil, err
	}
	// A node can do nothing without its disk, so opening has no deadline. If it
	// is slow, a warning tells the operator what to check.
	logger, timeout := cmp.Or(config.Logger, zap.NewNop()), cmp.Or(config.StallTimeout, DefaultStallTimeout)
	slow := time.AfterFunc(timeout, func() {
		logger.Warn("the key-value store is slow to open: check whether its disk hangs", zap.String("directory", config.Dir))
	})
	defer slow.Stop()
	dir, err := openDirectory(orSystemFiles(config.Files), config.Dir, config.NodeID, DefaultNodeID)
	if err != nil {
		return nil, err
	}
	s := newStore(config, dir)
	if err = s.openFiles(tuning); err == nil {
		err = s.start(config)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newStore(config Config, dir *directory) *Store {
	network := config.Transport
	if network == nil {
		_, network = raft.NewInmemTransport(localAddress)
	}
	s := &Store{
		logger:          cmp.Or(config.Logger, zap.NewNop()),
		self:            Peer{ID: dir.node, Address: network.LocalAddr()},
		transport:       newTransport(network),
		networked:       config.Transport != nil,
		electionTimeout: cmp.Or(config.ElectionTimeout, time.Second),
		stallTimeout:    cmp.Or(config.StallTimeout, DefaultStallTimeout),
		dir:             dir,
		readers:         readers{jobs: make(chan func())},
		diskHealth:      newDiskHealth(),
		probeTurns:      map[raft.ServerID]chan struct{}{},
	}
	s.commits, s.confirmations = newBatcher(s.interrupted), newBatcher(s.interrupted)
	s.condition.Store(&condition{})
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *Store) openFiles(tuning tuning) (err error) {
	s.diskUsage = tuning.diskUsage
	s.measureSpace()
	failure := &failure{logger: s.logger}
	if s.log, err = openLog(s.dir, tuning.stateFS, failure, s.diskHealth); err != nil {
		return err
	}
	db, err := openDatabase(s.dir, watchedFS{tuning.stateFS, s.ctx, s.diskHealth}, tuning, s.logger.Named("pebble"), failure)
	if err != nil {
		return err
	}
	s.machine = &machine{
		db: db, log: s.log, logger: s.logger, incomingDir: s.dir.path(incomingName), windowTxns: tuning.windowTxns,
		failure: failure, applying: s.diskHealth.reads, recordCache: recordCache{limitBytes: tuning.recordCacheBytes},
		logGrowth: &logGrowth{limitEntries: tuning.compactEntries, limitBytes: tuning.compactBytes, due: make(chan struct{}, 1)},
	}
	s.snapshots = &snapshots{ctx: s.ctx, machine: s.machine}
	return errors.Join(s.machine.clearIncoming(), s.machine.load())
}

func (s *Store) start(config Config) (err error) {
	raftConfig := s.raftConfig()
	if s.dir.fresh {
		err = s.create(config, raftConfig)
	} else {
		err = s.resume()
	}
	if err != nil {
		return err
	}
	neverVoted := !s.hasVoted()
	if s.raft, err = raft.NewRaft(raftConfig, s.machine, s.log, s.log, s.snapshots, s.transport); err != nil {
		return err
	}
	s.transport.Transport.SetHeartbeatHandler(s.answerHeartbeat)
	s.workers.Go(func() { s.forwardRequests(neverVoted) })
	s.raft.RegisterObserver(s.transport.contact.observer(s.logger))
	if voters := s.voters(); len(voters) == 1 && voters[0].ID == s.self.ID {
		if err := s.leadAlone(); err != nil {
			return err
		}
	} else if !s.networked {
		return fmt.Errorf("node %q belongs to a cluster, and has no transport to reach it", s.self.ID)
	}
	s.workers.Go(func() { s.commits.run(s.ctx, s.serveCommits) })
	s.workers.Go(func() { s.confirmations.run(s.ctx, s.serveConfirmations) })
	s.workers.Go(s.compactWhenDue)
	s.checkHealth()
	s.workers.Go(s.watchdog)
	s.workers.Go(func() { s.everyTick(s.measureSpace) })
	s.diskHealth.paths.begin(s.dir)
	s.workers.Go(func() { s.everyTick(s.diskHealth.paths.check) })
	s.workers.Go(s.handOverWhenUnfit)
	return nil
}

func (s *Store) resume() error {
	keep, wanted, err := s.machine.firstUnshipped()
	if err != nil {
		return err
	}
	if !wanted {
		keep = math.MaxUint64
	}
	return s.log.resume(s.machine.applied, keep)
}

func (s *Store) create(config Config, raftConfig *raft.Config) error {
	if err := s.log.Set([]byte(identityMark), s.dir.identity()); err != nil {
		return err
	}
	if !config.Join {
		if err := s.markVoted(); err != nil {
			return err
		}
		if err := raft.BootstrapCluster(raftConfig, s.log, s.log, s.snapshots, s.transport, config.initialMembers(s.self)); err != nil {
			return err
		}
	}
	return s.dir.finishCreating()
}

// leadAlone elects a sole voter, and waits until it has applied its whole log.
func (s *Store) leadAlone() error {
	s.sole.Store(true)
	if err := s.campaign(); err != nil {
		return err
	}
	for timeout, ticks := time.After(soleElectionTimeout), time.Tick(s.tickInterval()); ; {
		select {
		case <-s.raft.LeaderCh():
			_, err := s.propose(nil)
			return err
		case <-ticks:
			if err := s.machine.err(); err != nil {
				return err
			}
		case <-timeout:
			return fmt.Errorf("the only voter was not elected in %v: %w", soleElectionTimeout, base.ErrUnavailable)
		}
	}
}

// campaign makes a node that has heard from no leader start an election at
// once. Raft has no call for that, but it checks on its leader whenever the
// heartbeat timeout is shortened.
func (s *Store) campaign() error {
	config := s.raft.ReloadableConfig()
	config.HeartbeatTimeout--
	return s.raft.ReloadConfig(config)
}
