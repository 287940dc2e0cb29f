// Package objects stores and reads objects. An object's bytes go into a new blob that is
// never changed. Once the blob is durable, one catalog transaction gives it the object's
// name. That is what turns FDS's weak consistency into S3's strong consistency.
//
// The package also takes space back. The collector frees the blobs that no object refers to
// any more. The sweeper frees orphans: blobs whose upload was cut off before its commit.
package objects

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/md5x2"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

// Besides these, calls return the catalog's errors, and those of their callbacks and readers.
var (
	// ErrBadDigest means that a body does not have the MD5 that its sender stated.
	ErrBadDigest = errors.New("body does not match its Content-MD5")
	// ErrSize means that a body is longer or shorter than its sender stated.
	ErrSize = writeonce.ErrSize
	// ErrFull means that a disk has no room.
	ErrFull = writeonce.ErrFull
	// ErrUnavailable means that disks did not answer in time.
	ErrUnavailable = writeonce.ErrUnavailable
	// ErrLost means that some bytes have no intact copy.
	ErrLost = writeonce.ErrLost
)

// Defaults of Config.
const (
	DefaultGrace     = time.Minute
	DefaultOrphanAge = 24 * time.Hour
)

// Config tunes a Store. All the gateways of a cluster must have the same durations.
type Config struct {
	// Grace is how long a blob is kept after its last object is deleted, so that reads under way can finish.
	Grace time.Duration
	// OrphanAge is how long an upload has to commit before its blob is deleted as an orphan.
	OrphanAge time.Duration
	// Keyring serves the encryption that does not use a customer's key.
	Keyring Keyring
	// MaySweep, if set, is asked after the sweeper has picked some orphans, and before
	// it deletes them. An error postpones the sweep.
	MaySweep func(context.Context) error
	// BackupBlobs, if set, returns the blobs of the catalog's backup. The sweeper needs them because the marker
	// of a lost tract does not say what kind of blob it belonged to, and the backup's markers must be kept.
	BackupBlobs func(context.Context) ([]writeonce.GUID, error)
	Logger      *zap.Logger
}

// A Store is safe for concurrent use.
type Store struct {
	catalog *catalog.Catalog
	blobs   *writeonce.Client
	config  Config
	log     *zap.Logger
	id      catalog.GatewayID

	reads   openReads
	frames  sync.Pool
	digests *md5x2.Pool
	// lastWritePeriod is the latest sweep period in which this store may have left an orphan.
	lastWritePeriod atomic.Uint64

	background jobs.Group
}

// New returns a store. Reads are safe from the collector only while Run runs.
func New(names *catalog.Catalog, blobs *writeonce.Client, config Config) *Store {
	config.Grace = cmp.Or(config.Grace, DefaultGrace)
	config.OrphanAge = cmp.Or(config.OrphanAge, DefaultOrphanAge)
	s := &Store{catalog: names, blobs: blobs, config: config, log: cmp.Or(config.Logger, zap.NewNop())}
	s.digests = md5x2.NewPool(runtime.NumCPU())
	rand.Read(s.id[:])
	s.background = jobs.Group{
		jobs.New(jobs.Config{
			Name:     "protecting long downloads from deletes",
			Advice:   "bring the catalog back, or a download may be cut off if its object is replaced",
			Schedule: jobs.FixedRate(config.Grace / 4), Step: (&pinner{Store: s}).renew, Logger: s.log,
		}),
		jobs.New(jobs.Config{
			Name:     "freeing the space of deleted objects",
			Advice:   "bring back the disk or the catalog that the error names, or give up a dead disk with `flatstore disk lost`",
			Schedule: jobs.FixedRate(config.Grace / 6), Step: newCollector(s).collect, Logger: s.log,
		}),
		jobs.New(jobs.Config{
			Name:     "sweeping up after interrupted uploads",
			Advice:   "bring back the disks or the catalog that the error names, or give up a dead disk with `flatstore disk lost`",
			Schedule: jobs.FixedRate(s.periodLength() / 4), Step: newSweeper(s).tick, Logger: s.log,
		}),
	}
	return s
}

// Run does the store's background work until ctx ends. While there is none to
// do, it writes nothing.
func (s *Store) Run(ctx context.Context) { s.background.Run(ctx) }

// Concerns returns a sentence for each background job that has kept failing. It never blocks.
func (s *Store) Concerns() []string { return s.background.Concerns() }

func convert[From, To any](from []From, each func(From) To) []To {
	to := make([]To, len(from))
	for i, item := range from {
		to[i] = each(item)
	}
	return to
}
