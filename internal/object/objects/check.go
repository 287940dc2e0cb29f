package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/flatstore/flatstore/internal/base/inorder"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const (
	checkPage = 1000
	// uploadParts is how many parts of an unfinished upload are checked at once.
	uploadParts = 16
)

// A Finding is what a check found of one version or unfinished upload.
type Finding struct {
	Bucket, Key string
	// Version is set in a bucket with versioning.
	Version string
	// Upload is set for an unfinished upload.
	Upload string
	Bytes  int64
	// Faults says what is wrong with the first copies or shards that are not intact, and MoreFaults counts the rest.
	Faults     []error
	MoreFaults int
	// Unreadable reports that some of the bytes could be had from no disk. Lost reports
	// that some are known to be on none: no disk that is silent or failing could have them.
	Unreadable, Lost bool
	// Repaired counts the copies and shards that were rewritten. They are not among the Faults.
	Repaired int
}

// A Position is how far a check has come. The zero value is the start. It is stored as JSON.
type Position struct {
	Volumes VolumeSurvey
	// Everything is done in the buckets before Bucket, and in Bucket the versions up to the key
	// After. If Uploads is set, all of Bucket's versions are done, and its uploads up to After.
	Bucket  string
	Uploads bool
	After   string
}

// A Walk says what a check of objects covers, and whom it tells.
type Walk struct {
	// Bucket, unless it is empty, is the only one.
	Bucket string
	From   Position
	// Report is called for each version and unfinished upload, in order. Reached is called
	// between them, when all up to a position has been reported, and nothing after it.
	Report  func(Finding) error
	Reached func(Position)
}

// NewChecker returns a checker of the store's blobs, for one Walk.
func (s *Store) NewChecker(options writeonce.CheckOptions) *writeonce.Checker {
	return s.blobs.NewChecker(options)
}

// Check reads every copy of everything that the catalog names. With repair, it rewrites bad copies from good ones.
func (s *Store) Check(ctx context.Context, repair bool, report func(Finding) error) error {
	return s.Walk(ctx, s.NewChecker(writeonce.CheckOptions{Repair: repair}), Walk{Report: report, Reached: func(Position) {}})
}

// Walk has a checker check what the catalog names. It is safe beside any other use.
func (s *Store) Walk(ctx context.Context, checker *writeonce.Checker, walk Walk) (err error) {
	w := &walker{Store: s, walk: walk, checker: checker, volumes: walk.From.Volumes}
	if walk.Bucket == "" && !w.volumes.Done {
		if err := w.surveyVolumes(ctx); err != nil {
			return err
		}
	}
	w.group, ctx = inorder.WithContext(ctx, checker.Window())
	return w.group.Wait(w.walkBuckets(ctx))
}

type walker struct {
	*Store
	walk    Walk
	checker *writeonce.Checker
	volumes VolumeSurvey
	group   *inorder.Group
}

// wasDeleted reports whether something was deleted after it was listed.
func wasDeleted(err error) bool {
	return errors.Is(err, catalog.ErrNoSuchBucket) || errors.Is(err, catalog.ErrNoSuchKey) || errors.Is(err, catalog.ErrNoSuchVersion)
}

func (w *walker) walkBuckets(ctx context.Context) error {
	buckets, err := w.catalog.Buckets(ctx)
	if err != nil {
		return err
	}
	buckets = slices.DeleteFunc(buckets, func(bucket *catalog.Bucket) bool {
		return bucket.Name < w.walk.From.Bucket || (w.walk.Bucket != "" && bucket.Name != w.walk.Bucket)
	})
	for _, bucket := range buckets {
		at := Position{Volumes: w.volumes, Bucket: bucket.Name}
		if bucket.Name == w.walk.From.Bucket {
			at.Uploads, at.After = w.walk.From.Uploads, w.walk.From.After
		}
		var err error
		if !at.Uploads {
			err = w.walkObjects(ctx, bucket, at)
			at.Uploads, at.After = true, ""
		}
		if err == nil {
			err = w.walkUploads(ctx, bucket, at)
		}
		if err != nil && !wasDeleted(err) {
			return err
		}
	}
	return nil
}

func (w *walker) walkObjects(ctx context.Context, bucket *catalog.Bucket, at Position) error {
	return w.catalog.WalkVersions(ctx, bucket, "", at.After, func(versions []*catalog.Object) error {
		for _, listed := range versions {
			if listed.Marker {
				continue
			}
			finding := Finding{Bucket: bucket.Name, Key: listed.Key}
			if bucket.Versioning != catalog.Unversioned {
				finding.Version = listed.Version.String()
			}
			err := w.start(ctx, &at, finding, listed.PartCount, func(again bool) (_ []catalog.Part, err error) {
				object := listed
				if again {
					object, err = w.catalog.Object(ctx, bucket, listed.Key, &listed.Version)
				}
				if err != nil {
					return nil, err
				}
				err = w.catalog.LoadParts(ctx, object)
				return object.Parts, err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (w *walker) walkUploads(ctx context.Context, bucket *catalog.Bucket, at Position) error {
	var afterID *catalog.UploadID
	for query := (catalog.ListQuery{After: at.After, Limit: checkPage}); ; {
		page, err := w.catalog.ListUploads(ctx, bucket, query, afterID)
		if err != nil {
			return err
		}
		for _, upload := range page.Items {
			finding := Finding{Bucket: bucket.Name, Key: upload.Key, Upload: upload.ID.String()}
			err := w.start(ctx, &at, finding, uploadParts, func(bool) ([]catalog.Part, error) {
				parts, _, err := w.catalog.Parts(ctx, upload, 0, catalog.MaxParts)
				return parts, err
			})
			if err != nil {
				return err
			}
			afterID = &upload.ID
		}
		if !page.Truncated {
			return nil
		}
		query.After = page.Last
	}
}

// start checks a version or an upload in the background. It advances at, which holds the previous item's position.
func (w *walker) start(ctx context.Context, at *Position, finding Finding, parts int, load loader) error {
	before := *at
	at.After = finding.Key
	// The window bounds the blobs that are looked up and pinned, and so the size of the pin.
	atOnce := min(max(parts, 1), w.checker.Window()/2)
	return w.group.Go(atOnce, func() (func() error, error) {
		exists, err := w.checkObject(ctx, &finding, atOnce, load)
		return func() error {
			// Only the next key shows that the last has no more versions.
			if before.After != finding.Key {
				w.walk.Reached(before)
			}
			if !exists {
				return nil
			}
			return w.walk.Report(finding)
		}, err
	})
}
