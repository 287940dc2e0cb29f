// Package restore makes a metaserver's directory from a cluster's disks: the
// tables from the rows that each disk keeps, and the catalog from its backup or
// from an export. It changes no tract or row on the disks.
//
// restore.go has the steps in order. layout.go and table.go rebuild the tables,
// and export.go loads an export.
package restore

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/internal/meta/backup"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/export"
	"github.com/flatstore/flatstore/internal/meta/keyring"
	"github.com/flatstore/flatstore/internal/meta/layouts"
	"github.com/flatstore/flatstore/internal/meta/lineage"
	"github.com/flatstore/flatstore/internal/meta/raftkv"
)

// staleExport is the default grace period. An export that is older than the
// backup by more than this may refer to data that has been freed.
const staleExport = time.Minute

// Config describes a restore.
type Config struct {
	// Dir must have no metaserver's state. If it has, the error wraps fs.ErrExist.
	Dir string
	// Files is the file system that Dir is on. Nil is the operating system's.
	Files raftkv.Files
	Disks []wire.RestoreSource
	// AcceptLoss goes on where there would be a *LossError.
	AcceptLoss bool

	// Export, if not nil, is the catalog, in place of the backup's.
	Export *export.Reader
	// External, if not nil, is an empty store for Export, in place of the metaserver's own.
	External Database

	// The master keys may be empty. They are used only to set Report.Locked.
	MasterKey, PreviousMasterKey string
}

// A Database is a store outside the metaserver, which has a format of its own.
type Database interface {
	kv.Store
	RaiseFormat(ctx context.Context, format int) error
}

// A Report describes what was restored.
type Report struct {
	Layout *model.Layout
	// Found are the disks that were read, and Missing the other members that may hold data.
	Found   []*wire.DiskInventory
	Missing []model.Member
	// Losses describes, for the operator, the possible losses that AcceptLoss
	// overrode.
	Losses []string

	// TablesOnly says that the catalog is outside the metaserver, and was left as it is. The rest is then zero.
	TablesOnly bool
	// CutOff is a time before which every acknowledged change is in the catalog.
	CutOff time.Time
	Usage  catalog.Usage
	// Locked means that the catalog has a keyring that the given master keys do
	// not open.
	Locked bool
	// StillRevoked are the export's keys that the disks' backup shows to have been revoked since. They are left out.
	StillRevoked []string
	// UncheckedKeys are the issued keys that work now, though they may have been revoked after CutOff.
	UncheckedKeys []string
}

// A LossError means that data may be missing.
type LossError struct {
	Missing []model.Member
	Losses  []string
}

func (e *LossError) Error() string { return strings.Join(e.Losses, "; ") }

// A job is one restore.
type job struct {
	Config
	Report
	store   *raftkv.Builder
	archive backup.Archive
	cluster model.ClusterID
	// backupIsNewer says that the disks' backup has the catalog as it was after the export.
	backupIsNewer bool
}

// Run restores. After an error, Dir has no store.
func Run(ctx context.Context, config Config) (_ *Report, err error) {
	j := &job{Config: config, archive: backup.Archive{SkipUnreadable: config.AcceptLoss}}
	if j.store, err = raftkv.NewBuilder(raftkv.Config{Dir: config.Dir, Files: config.Files}); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, j.store.Close()) }()
	if err := errors.Join(j.survey(ctx), j.checkTarget(ctx)); err != nil {
		return nil, err
	}
	if err := j.rebuild(ctx); err != nil {
		return nil, err
	}
	if err := j.store.RaiseFormat(j.Layout.Format); err != nil {
		return nil, err
	}
	if err := j.store.Finish(); err != nil {
		return nil, err
	}
	return &j.Report, nil
}

func (j *job) survey(ctx context.Context) error {
	if len(j.Disks) == 0 {
		return errors.New("no disk was found")
	}
	for _, disk := range j.Disks {
		inventory, err := disk.Inventory(ctx)
		if err != nil {
			return fmt.Errorf("list a disk: %w", err)
		}
		for _, other := range j.Found {
			if other.Cluster != inventory.Cluster {
				return fmt.Errorf("%s and %s are of different clusters: leave one out", other.Path, inventory.Path)
			} else if other.Disk == inventory.Disk {
				return fmt.Errorf("%s and %s are both disk %s: leave one out", other.Path, inventory.Path, inventory.Disk)
			}
		}
		j.archive.Add(disk, inventory.Backups)
		j.Found, j.cluster, inventory.Backups = append(j.Found, inventory), inventory.Cluster, nil
	}
	if j.Export != nil && j.Export.Cluster != j.cluster {
		return fmt.Errorf("the export is of cluster %s, and the disks are of %s", j.Export.Cluster, j.cluster)
	}
	return nil
}

func (j *job) checkTarget(ctx context.Context) error {
	if j.External == nil {
		return nil
	}
	identity, err := catalog.New(j.External).Identity(ctx)
	if err == nil && identity != (catalog.Identity{}) {
		err = errors.New("it holds a catalog")
	}
	if err != nil {
		return fmt.Errorf("an import needs an empty database: %w", err)
	}
	return nil
}

func (j *job) rebuild(ctx context.Context) error {
	outcome, err := j.archive.Restore(ctx, j.store)
	unsaved := errors.Is(err, backup.ErrNoBackup) && j.Export != nil
	if err != nil && !unsaved {
		return err
	}
	keeper, restored := layouts.New(j.store, 0), j.store.Point().Revision
	saved, err := keeper.Current(ctx)
	if err != nil {
		return err
	}
	known := saved.Layout
	if unsaved {
		known = &model.Layout{Cluster: j.cluster}
	}
	if j.Layout, j.Missing, j.Losses, err = rebuildLayout(known, j.Found); err != nil {
		return err
	}
	j.CutOff = outcome.CutOff
	if outcome.Gap != nil && j.Export == nil {
		j.Losses = append(j.Losses, fmt.Sprintf("the catalog's backup breaks off early, so it may name data that has since been freed (%v)", outcome.Gap))
	}
	if j.Export != nil && outcome.CutOff.Sub(j.Export.Time) > staleExport {
		j.Losses = append(j.Losses, fmt.Sprintf("the disks' own backup is %v newer than the export, which may name data that has since been freed or moved",
			outcome.CutOff.Sub(j.Export.Time).Round(time.Second)))
	}
	if len(j.Losses) > 0 && !j.AcceptLoss {
		return &LossError{j.Missing, j.Losses}
	}

	incarnation, err := j.nextIncarnation()
	if err != nil {
		return err
	}
	stampIncarnation(j.Layout, incarnation)
	j.Layout.Format = j.highestFormat()
	j.backupIsNewer = j.Export != nil && known.Catalog == model.OwnCatalog() && outcome.CutOff.After(j.Export.Time)
	if err := j.store.BeginIncarnation(incarnation); err != nil {
		return err
	}
	if err := j.restoreCatalog(ctx, incarnation); err != nil {
		return err
	}
	reached := restored
	if j.AcceptLoss || j.Export != nil {
		reached = 0
	}
	return errors.Join(keeper.Commit(ctx, saved, j.Layout), lineage.NoteRestore(ctx, j.store, j.Found, reached), j.archive.HandOver(ctx, j.store, restored))
}

// highestFormat keeps the format from falling: the backup may be from before it rose.
func (j *job) highestFormat() model.Format {
	format := j.Layout.Format
	for _, disk := range j.Found {
		format = max(format, disk.Format)
	}
	if j.Export != nil {
		format = max(format, j.Export.Format)
	}
	return format
}

func (j *job) nextIncarnation() (model.Incarnation, error) {
	last := max(model.IncarnationOf(j.Layout.Epoch), j.archive.Incarnation())
	if j.Export != nil {
		last = max(last, j.Export.Incarnation)
	}
	if last == math.MaxUint16 {
		return 0, fmt.Errorf("the cluster has been restored %d times, which is the limit", last)
	}
	return last + 1, nil
}

func (j *job) restoreCatalog(ctx context.Context, incarnation model.Incarnation) (err error) {
	var store kv.Store = j.store
	if j.External != nil {
		store = j.External
	}
	if j.Export != nil {
		j.CutOff, j.Layout.Catalog = j.Export.Time, model.OwnCatalog()
		if err := j.loadExport(ctx, store); err != nil {
			return err
		}
	}
	j.TablesOnly = j.Layout.Catalog != model.OwnCatalog() && j.Layout.Catalog != (model.CatalogID{})
	if j.TablesOnly {
		j.CutOff = time.Time{}
		return nil
	}
	names := catalog.New(store)
	if err := names.BeginIncarnation(ctx, uint16(incarnation)); err != nil {
		return err
	}
	if j.Usage, err = names.Usage(ctx); err != nil {
		return err
	}
	if err := j.noteUncheckedKeys(ctx, names); err != nil {
		return err
	}
	_, err = keyring.New(names, j.MasterKey, j.PreviousMasterKey).State(ctx)
	j.Locked = errors.Is(err, keyring.ErrWrongMasterKey)
	if err != nil && !j.Locked {
		return err
	}
	if j.External == nil {
		return nil
	}
	if err := j.External.RaiseFormat(ctx, j.Layout.Format.Number()); err != nil {
		return err
	}
	// Set the identity last: gateways refuse a database without one, and so never
	// use a partial import.
	identity, err := names.Identify(ctx, j.cluster)
	j.Layout.Catalog = identity.Catalog
	return err
}
