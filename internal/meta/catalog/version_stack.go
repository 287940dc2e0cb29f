package catalog

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// A stack is the versions of one key, within a change. The newest is in
// objectSpace, unless it is a delete marker. All others are in versionSpace,
// newest first, so a listing of current objects never reads them.
//
// Every write to a key goes through push or erase. Every version that is
// removed goes through drop, which enforces object lock.
type stack struct {
	*change
	key     string
	current *Object
	// older is the two newest entries in versionSpace. No change can expose more.
	older []*Object
	// null says where the null version is, if it is in versionSpace.
	null *VersionID

	bypassGovernance bool
}

// openStack loads a key's versions, given its entry in objectSpace, which begin
// has read.
func (ch *change) openStack(ctx context.Context, current kv.Entry) (s *stack, err error) {
	s = &stack{change: ch, key: objectKeyOf(current.Key)}
	if ch.bucket.Versioning != Unversioned {
		if current, err = s.readOlder(ctx); err != nil {
			return nil, err
		}
	}
	if s.current, err = decodeObject(current); err != nil {
		return nil, err
	}
	if newest := s.newest(); newest != nil {
		newest.Latest = true
	}
	return s, nil
}

// readOlder reads the current entry again, so that a version which moves between
// the two spaces is seen in exactly one.
func (s *stack) readOlder(ctx context.Context) (current kv.Entry, err error) {
	span := versionsOf(s.bucket.ID, s.key, 2)
	read, err := s.catalog.read(ctx, kv.Query{
		Keys:   [][]byte{bucketKey(objectSpace, s.bucket.ID, s.key), s.nullKey()},
		Ranges: []kv.Range{span},
	})
	if err != nil {
		return current, err
	}
	s.txn.IfUnchanged(read.Entries...)
	for _, entry := range read.Pages[0].Entries {
		version, err := decodeObject(entry)
		if err != nil {
			return current, err
		}
		s.older = append(s.older, version)
		s.txn.IfUnchanged(entry)
		s.txn.Empty = append(s.txn.Empty, kv.Span{Start: span.Start, End: entry.Key})
		span.Start = successor(entry.Key)
	}
	if len(s.older) < span.Limit {
		s.txn.Empty = append(s.txn.Empty, kv.Span{Start: span.Start, End: span.End})
	}
	s.null, err = decodeNullPointer(read.Entries[1])
	return read.Entries[0], err
}

func (s *stack) nullKey() []byte { return bucketKey(nullSpace, s.bucket.ID, s.key) }

func (s *stack) newest() *Object {
	if s.current == nil && len(s.older) > 0 {
		return s.older[0]
	}
	return s.current
}

// find returns a version or a delete marker, or nil if the key has no such one.
func (s *stack) find(ctx context.Context, id VersionID) (*Object, error) {
	if s.current != nil && id.names(s.current.Version) {
		return s.current, nil
	}
	if id.IsNull() {
		if s.null == nil {
			return nil, nil
		}
		id = *s.null
	}
	for _, version := range s.older {
		if version.Version == id {
			return version, nil
		}
	}
	read, err := s.catalog.get(ctx, versionKey(s.bucket.ID, s.key, id), bucketKey(objectSpace, s.bucket.ID, s.key))
	if err != nil {
		return nil, err
	}
	if read.Entries[1].Revision != s.current.revisionOrZero() || id.IsNull() && !read.Entries[0].Exists() {
		return nil, fmt.Errorf("the versions of %q have moved: %w", s.key, kv.ErrConflict)
	}
	s.txn.IfUnchanged(read.Entries[0])
	return decodeObject(read.Entries[0])
}

// push makes next the newest version, and sets its Version and Modified. Without
// versioning it takes the place of the null version, and a marker is not kept.
func (s *stack) push(ctx context.Context, next *Object) error {
	null := s.bucket.Versioning != Versioned
	next.Version, next.Modified, next.Latest = VersionID{}, s.catalog.now(), true
	if s.bucket.Versioning != Unversioned {
		var newest VersionID
		if version := s.newest(); version != nil {
			newest = version.Version
		}
		next.Version = newest.next(s.catalog.Now(), null)
	}
	if null {
		if replaced, err := s.find(ctx, VersionID{}); err != nil {
			return err
		} else if err := s.drop(ctx, replaced); err != nil {
			return err
		}
	}
	if s.current != nil && (!null || !s.current.Version.IsNull()) {
		s.unlink(s.current)
		s.putNoncurrent(s.current)
	}
	if !next.Marker {
		return s.add(next)
	}
	if s.bucket.Versioning != Unversioned {
		s.putNoncurrent(next)
	}
	return nil
}

func (s *stack) add(object *Object) error {
	if err := s.bucket.Lock.apply(&object.Lock, object.Modified); err != nil {
		return err
	}
	s.objects++
	s.countParts(1, object.Parts...)
	s.packSoonIfCold(object)
	s.txn.Put(bucketKey(objectSpace, s.bucket.ID, s.key), encodeObject(object))
	if object.PartCount > 0 {
		s.txn.Put(idKey(manifestSpace, object.manifest), encodeManifest(object.Parts))
	}
	return nil
}

// erase removes a version for good. If it was the newest, the next takes its place.
func (s *stack) erase(ctx context.Context, version *Object) error {
	if err := s.drop(ctx, version); err != nil || !version.Latest {
		return err
	}
	rest := s.older
	if version != s.current {
		rest = rest[1:]
	}
	if len(rest) > 0 && !rest[0].Marker {
		s.unlink(rest[0])
		s.txn.Put(bucketKey(objectSpace, s.bucket.ID, s.key), encodeObject(rest[0]))
	}
	return nil
}

// drop removes a version, if it is not nil, and releases its data.
func (s *stack) drop(ctx context.Context, version *Object) error {
	if version == nil {
		return nil
	}
	if err := version.Lock.checkRemoval(s.catalog.now(), s.bypassGovernance); err != nil {
		return err
	}
	s.unlink(version)
	if version.Marker {
		return nil
	}
	if err := s.loadParts(ctx, version); err != nil {
		return err
	}
	s.objects--
	s.countParts(-1, version.Parts...)
	if version.PartCount > 0 {
		s.txn.Delete(idKey(manifestSpace, version.manifest))
	}
	return nil
}

// putNoncurrent writes a version into versionSpace.
func (s *stack) putNoncurrent(version *Object) {
	s.txn.Put(versionKey(s.bucket.ID, s.key, version.Version), encodeObject(version))
	if version.Version.IsNull() {
		s.txn.Put(s.nullKey(), encodeNullPointer(version.Version))
	}
}

// unlink deletes the record that a version was read from.
func (s *stack) unlink(version *Object) {
	s.txn.Delete(version.record.Key)
	if version != s.current && version.Version.IsNull() {
		s.txn.Delete(s.nullKey())
	}
}
