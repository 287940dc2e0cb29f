package objects

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/internal/catalog"
	"github.com/flatstore/flatstore/internal/places"
	"github.com/flatstore/flatstore/internal/writeonce"
)

const (
	checkConcurrency = 16
	checkPage        = 1000
	// maxLookups bounds the attempts to check an object that keeps being overwritten.
	maxLookups = 32
)

// A Finding is what Check found of one version or unfinished upload.
type Finding struct {
	Bucket, Key string
	// Version is set in a bucket with versioning.
	Version string
	// Upload is set for an unfinished upload.
	Upload string
	Bytes  int64
	// Faults says what is wrong with each copy or shard that is not intact.
	Faults []error
	// Unreadable reports that some of the bytes could be had from no disk.
	Unreadable bool
	// Repaired counts the copies and shards that were rewritten. They are not among the Faults.
	Repaired int
}

// Check reads every copy of everything that the catalog names, and calls report
// once for each version and unfinished upload, never concurrently. With repair,
// it rewrites bad copies from good ones. It is safe beside any other use.
func (s *Store) Check(ctx context.Context, repair bool, report func(Finding) error) error {
	buckets, err := s.catalog.Buckets(ctx)
	if err != nil {
		return err
	}
	c := &checker{Store: s, repair: repair, report: report}
	c.group, ctx = errgroup.WithContext(ctx)
	c.group.SetLimit(checkConcurrency + 1)
	c.group.Go(func() error {
		for _, bucket := range buckets {
			err := errors.Join(c.walkObjects(ctx, bucket), c.walkUploads(ctx, bucket))
			if err != nil && !vanished(err) {
				return err
			}
		}
		return nil
	})
	return c.group.Wait()
}

type checker struct {
	*Store
	repair bool
	group  *errgroup.Group

	// volumes has a func() ([]writeonce.Fault, error) for each one met, so that it is read once.
	volumes sync.Map

	mu     sync.Mutex
	report func(Finding) error
}

// vanished reports whether something was deleted after it was listed.
func vanished(err error) bool {
	return errors.Is(err, catalog.ErrNoSuchBucket) || errors.Is(err, catalog.ErrNoSuchKey) || errors.Is(err, catalog.ErrNoSuchVersion)
}

func (c *checker) walkObjects(ctx context.Context, bucket *catalog.Bucket) error {
	return c.catalog.WalkVersions(ctx, bucket, "", "", func(versions []*catalog.Object) error {
		for _, listed := range versions {
			if listed.Marker {
				continue
			}
			finding := Finding{Bucket: bucket.Name, Key: listed.Key}
			if bucket.Versioning != catalog.Unversioned {
				finding.Version = listed.Version.String()
			}
			c.start(ctx, finding, func() ([]catalog.Part, error) {
				object, err := c.catalog.Object(ctx, bucket, listed.Key, &listed.Version)
				if err != nil {
					return nil, err
				}
				err = c.catalog.LoadParts(ctx, object)
				return object.Parts, err
			})
		}
		return ctx.Err()
	})
}

func (c *checker) walkUploads(ctx context.Context, bucket *catalog.Bucket) error {
	var afterID *catalog.UploadID
	for query := (catalog.ListQuery{Limit: checkPage}); ctx.Err() == nil; {
		page, err := c.catalog.ListUploads(ctx, bucket, query, afterID)
		for _, upload := range page.Items {
			c.start(ctx, Finding{Bucket: bucket.Name, Key: upload.Key, Upload: upload.ID.String()}, func() ([]catalog.Part, error) {
				parts, _, err := c.catalog.Parts(ctx, upload, 0, catalog.MaxParts)
				return parts, err
			})
			afterID = &upload.ID
		}
		if err != nil || !page.Truncated {
			return err
		}
		query.After = page.Last
	}
	return ctx.Err()
}

// start checks, in the background, the parts that load returns.
func (c *checker) start(ctx context.Context, finding Finding, load func() ([]catalog.Part, error)) {
	c.group.Go(func() error {
		err := catalog.ErrReplaced
		for attempt := 0; attempt < maxLookups && errors.Is(err, catalog.ErrReplaced); attempt++ {
			var parts []catalog.Part
			if parts, err = load(); err == nil {
				err = c.checkParts(ctx, parts, &finding)
			}
		}
		switch {
		case vanished(err):
			return nil
		case errors.Is(err, catalog.ErrReplaced):
			finding.Unreadable, finding.Faults = true, []error{errors.New("the catalog has no record of its data")}
		case err != nil:
			return err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.report(finding)
	})
}

func (c *checker) checkParts(ctx context.Context, parts []catalog.Part, finding *Finding) error {
	var ids []catalog.BlobID
	finding.Bytes = 0
	for _, part := range parts {
		finding.Bytes += part.Size
		if part.Blob != (catalog.BlobID{}) {
			ids = append(ids, part.Blob)
		}
	}
	blobs, read, err := c.hold(ctx, ids)
	if err != nil {
		return err
	}
	defer read.close()
	for _, blob := range blobs {
		if err := c.checkBlob(ctx, blob, finding); err != nil {
			return err
		}
	}
	return nil
}

// checkBlob looks at the blob's range of its place and, across sites, of its guard.
// Bytes are unreadable only if they can be had from neither.
func (c *checker) checkBlob(ctx context.Context, blob catalog.Blob, finding *Finding) error {
	pieces := []places.Piece{{Place: blob.Place()}}
	if blob.Warm != nil {
		pieces = places.Pieces(blob.Place(), blob.Warm.Guard)
	}
	extent := extentOf(blob, Span{Length: blob.Size})
	var holes []Span
	for i, piece := range pieces {
		faults, err := c.checkPiece(ctx, piece)
		if err != nil {
			return err
		}
		for _, fault := range faults {
			within := Span{extent.Offset, extent.Length}.intersect(Span{fault.Offset, fault.Length})
			switch {
			case within.Length <= 0:
				continue
			case fault.Repaired:
				finding.Repaired++
				continue
			case fault.Unreadable && i == 0:
				holes = append(holes, within)
			case fault.Unreadable && slices.ContainsFunc(holes, func(hole Span) bool { return hole.intersect(within).Length > 0 }):
				finding.Unreadable = true
			}
			finding.Faults = append(finding.Faults, fault.Err)
		}
	}
	finding.Unreadable = finding.Unreadable || (len(pieces) == 1 && len(holes) > 0)
	return nil
}

// intersect returns a span with no positive length if the two do not overlap.
func (s Span) intersect(other Span) Span {
	start := max(s.Offset, other.Offset)
	return Span{start, min(s.Offset+s.Length, other.Offset+other.Length) - start}
}

func (c *checker) checkPiece(ctx context.Context, piece places.Piece) ([]writeonce.Fault, error) {
	check := func() ([]writeonce.Fault, error) {
		return c.blobs.Check(ctx, places.Blob(piece.Place), piece.Guard, c.repair)
	}
	if piece.Table == catalog.HotTable {
		return check()
	}
	once, _ := c.volumes.LoadOrStore(piece.ID, sync.OnceValues(check))
	return once.(func() ([]writeonce.Fault, error))()
}
