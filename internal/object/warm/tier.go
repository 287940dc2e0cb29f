// Package warm moves blobs that have cooled into erasure-coded volumes, after f4
// (Muralidhar et al., OSDI 2014), and compacts volumes whose blobs have died.
//
// Both are the same three steps: read some blobs, write them end to end as a new
// volume, and commit that together with the blobs' new places. Nothing is changed
// before the commit, and it moves only the blobs that are still where they were
// read. So a crash at any point, a second packer, or a client that deletes or
// copies meanwhile, costs at most some work and a volume that the sweeper finds.
//
// Across sites a volume is written to two cells, and later paired. Pairing has the
// same three steps, and so the same safety.
package warm

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/jobs"
)

// Defaults of Config.
const (
	DefaultAfter          = 30 * 24 * time.Hour
	DefaultBytesPerSecond = 64 << 20
)

// Config tunes a Tier. All the gateways of a cluster must have the same After and Code.
type Config struct {
	// After is the age at which blobs are packed.
	After time.Duration
	// Code is that of new volumes. The default is the widest that fits.
	Code writeonce.Code
	// BytesPerSecond caps the rate of the background job.
	BytesPerSecond int64
	// NoteWrite, if not nil, is told the sweep period of each new volume, so that a
	// volume that is never committed is swept.
	NoteWrite func(catalog.SweepPeriod)
	// MayDropCell, if set, is asked before an empty cell is dropped, because a cell that holds
	// data would also look empty to an old copy of the catalog. An error postpones the drop.
	MayDropCell func(context.Context) error
	Logger      *zap.Logger
}

// A Tier is safe for concurrent use.
type Tier struct {
	catalog *catalog.Catalog
	blobs   *writeonce.Client
	config  Config
	log     *zap.Logger
	job     *jobs.Job

	// volumeBytes is the size at which a volume is full.
	volumeBytes int64
	// turn is held for each volume, so that a process writes one at a time.
	turn chan struct{}
	// lastFirstCell is the cell of the last volume, under turn.
	lastFirstCell writeonce.TableID
}

// New returns the warm tier of a cluster.
func New(names *catalog.Catalog, blobs *writeonce.Client, config Config) *Tier {
	config.After = cmp.Or(config.After, DefaultAfter)
	config.BytesPerSecond = cmp.Or(config.BytesPerSecond, DefaultBytesPerSecond)
	t := &Tier{
		catalog: names, blobs: blobs, config: config, log: cmp.Or(config.Logger, zap.NewNop()),
		volumeBytes: 256 << 20, turn: make(chan struct{}, 1),
	}
	t.job = t.newJob()
	return t
}

// After returns the age at which blobs are packed.
func (t *Tier) After() time.Duration { return t.config.After }

// Code returns the code of new volumes, and the sites that have room for it. If
// data must stay hot, its error wraps writeonce.ErrNoCode, and says why.
func (t *Tier) Code(ctx context.Context) (writeonce.Code, []string, error) {
	return t.blobs.BestCode(ctx, t.config.Code)
}

// Options say what an operator's run does.
type Options struct {
	// OlderThan is the age from which blobs are packed.
	OlderThan time.Duration
	// Recode also moves the volumes of other cells into that of the present code.
	Recode bool
	// BytesPerSecond caps the rate. Zero is no cap.
	BytesPerSecond int64
}

// Progress counts the work of a run.
type Progress struct {
	// TotalBytes is what it set out to read, and DoneBytes how far it has come.
	TotalBytes, DoneBytes int64
	// Packed counts the blobs that have left the hot tier, and Volumes those written.
	Packed, Volumes int64
	// Compacted counts the old volumes that have been emptied.
	Compacted int64
	// Paired counts the volumes whose second copy has given way to an XOR.
	Paired int64
	// Restored counts the volumes, copies and XORs that have been computed from other sites.
	Restored int64
	// Unreadable counts the blobs that stay where they are because they could not be read.
	Unreadable int64
}

// RunOnce packs every blob that is old enough or of a cold storage class, even if
// that leaves a volume part-filled, and compacts the volumes that are a quarter
// dead. It restores what a replaced site lacks, and pairs what it can. It calls report, from one goroutine at a time, as it goes.
func (t *Tier) RunOnce(ctx context.Context, options Options, report func(Progress)) (Progress, error) {
	now := t.catalog.Now()
	by := now.Add(-options.OlderThan)
	p := &pass{
		Tier: t, aged: cutoff{by, by}, cold: cutoff{now, now}, deadShare: 0.25, recode: options.Recode, surveys: new(surveys),
		throttle: newThrottle(options.BytesPerSecond), report: report,
		keepLease: func(context.Context) error { return nil },
	}
	err := p.choose(ctx)
	if err == nil {
		err = p.measure(ctx)
	}
	if err == nil {
		err = p.run(ctx)
	}
	if err == nil && p.progress.Unreadable > 0 {
		err = fmt.Errorf("%d blobs could not be read, and stay where they were: %w", p.progress.Unreadable, p.lastFault)
	}
	return p.progress, err
}
