package writeonce

import (
	"cmp"
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/cache"
	"github.com/flatstore/flatstore/internal/blob/erasure"
	"github.com/flatstore/flatstore/internal/blob/rows"
	"github.com/flatstore/flatstore/internal/blob/schedule"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/tlt"
)

// TractBytes is the size of every tract of a blob but the last.
const TractBytes = model.MaxTractBytes

type (
	// A GUID names a blob.
	GUID = tlt.GUID
	// A TableID names the table that a blob lives in.
	TableID = tlt.TableID
)

// Hot is the replicated table that new data goes to.
const Hot = tlt.Hot

// A Blob is all that it takes to read a write-once blob. The disks do not
// record its size: whoever wrote it keeps that.
type Blob struct {
	GUID  GUID
	Table TableID
	Size  int64
}

// Options tune a Client. The zero value is good.
type Options struct {
	// MemoryBytes bounds the buffers of all transfers, beyond 64 KiB for each.
	// Encoding, decoding and hedging may take 80% more. The default is 160 MiB.
	// Less than 32 MiB counts as that.
	MemoryBytes int64
	// CacheBytes bounds the data that is kept for later reads. With none, only reads at the same time share theirs.
	CacheBytes int64
	// Here is where the client runs, so that it can tell which disks are near.
	Here tlt.Domain
	// SpillDir takes the unfinished tracts of writers that find no memory. The
	// default is the system's directory for temporary files.
	SpillDir string
	// Patience is how long the write of one tract is retried. A read is retried
	// for half as long. The default is 20 s.
	Patience time.Duration
	// MayDelete, if set, is called with a fresh layout before anything is
	// deleted. An error prevents the delete.
	MayDelete func(context.Context, *model.Layout) error
	Logger    *zap.Logger
}

// A Client is safe for concurrent use.
type Client struct {
	cluster   *view.View
	options   Options
	log       *zap.Logger
	rows      *rows.Client
	pool      *buffer.Pool
	cache     *cache.Cache[spanKey]
	scheduler *schedule.Scheduler

	// Each kind of work has its own budget, so that none can starve another.
	filling, spilled, reading, repairing   *buffer.Budget
	encoding, decoding, combining, hedging *buffer.Budget
	coders                                 erasure.Coders

	space spaceSurvey

	suspects chan suspect
	stop     context.CancelFunc
	stopped  sync.WaitGroup
}

// New returns a client of the cluster. It must be closed.
func New(cluster *view.View, options Options) *Client {
	options.MemoryBytes = cmp.Or(options.MemoryBytes, 160<<20)
	options.Patience = cmp.Or(options.Patience, 20*time.Second)
	pool, tenth := buffer.NewPool(options.CacheBytes+options.MemoryBytes/2), options.MemoryBytes/10
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		cluster:   cluster,
		rows:      rows.New(cluster, options.Patience),
		options:   options,
		log:       cmp.Or(options.Logger, zap.NewNop()),
		filling:   buffer.NewBudget(pool, 5*tenth),
		spilled:   buffer.NewBudget(pool, tenth),
		reading:   buffer.NewBudget(pool, 3*tenth),
		repairing: buffer.NewBudget(pool, tenth),
		encoding:  buffer.NewBudget(pool, 4*tenth),
		decoding:  buffer.NewBudget(pool, 2*tenth),
		combining: buffer.NewBudget(pool, tenth),
		hedging:   buffer.NewBudget(pool, tenth),
		pool:      pool,
		cache:     cache.New[spanKey](options.CacheBytes, pool.Put),
		scheduler: schedule.New(options.Here, cluster.Domain),
		suspects:  make(chan suspect, maxSuspects),
		stop:      stop,
	}
	c.stopped.Go(func() { c.repairSuspects(ctx) })
	return c
}

// Close stops the client's background repairs, and empties its cache.
func (c *Client) Close() {
	c.stop()
	c.stopped.Wait()
	c.cache.Clear()
}

// CacheStats returns the counts of the cache.
func (c *Client) CacheStats() cache.Stats { return c.cache.Stats() }
