package importer

import (
	"context"
	"net/http"

	"github.com/flatstore/flatstore/internal/base/s3client"
)

const (
	lockSubresource      = "object-lock"
	lifecycleSubresource = "lifecycle"
	// bareLock is object lock with no default retention.
	bareLock = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>"
)

// A setting is a document of a bucket. It is passed on as the source wrote it.
type setting struct {
	subresource, name string
	// theirs and ours are nil where there is none.
	theirs, ours []byte
	// lifted says that ours has been taken away until the keys are done. disturbed
	// says that it may have been, since the answer to that can be lost.
	lifted, disturbed bool
}

// carriedSettings are applied in this order, after the keys: a lifecycle rule would act
// on half a history, and a default or a policy would alter or refuse what is written.
func carriedSettings() []setting {
	return []setting{
		{subresource: "tagging", name: "tags"},
		{subresource: "cors", name: "CORS rules"},
		{subresource: "encryption", name: "default encryption"},
		{subresource: lockSubresource, name: "default retention"},
		{subresource: lifecycleSubresource, name: "lifecycle rules"},
		{subresource: "publicAccessBlock", name: "public access block"},
		{subresource: "policy", name: "policy"},
	}
}

func droppedSettings() []setting {
	return []setting{
		{subresource: "notification", name: "notifications"},
		{subresource: "replication", name: "replication"},
		{subresource: "website", name: "website"},
		{subresource: "logging", name: "access logging"},
		{subresource: "ownershipControls", name: "ownership controls"},
	}
}

// setting returns nil for one that is absent or says nothing.
func (c *client) setting(ctx context.Context, bucket, subresource string) ([]byte, error) {
	got, err := c.DoWithRetries(ctx, s3client.Subresource(bucket, subresource))
	if err != nil && !s3client.IsAbsent(err) {
		return nil, err
	}
	if meaning := canonicalSetting(got.Body); meaning == "" || meaning == canonicalSetting([]byte(bareLock)) {
		return nil, nil
	}
	return got.Body, nil
}

// sourceSetting reports one that the source does not give out, and goes on.
func (b *bucket) sourceSetting(ctx context.Context, s setting) ([]byte, error) {
	document, err := b.source.setting(ctx, b.name, s.subresource)
	if s3client.StatusOf(err) != 0 && !endsBucket(err) {
		kind := Dropped
		if s3client.IsExhausted(err) {
			kind = Missing // Another run may get it.
		}
		b.report(kind, "the %s, if any: %v", s.name, err)
		return nil, nil
	}
	return document, err
}

func (b *bucket) readSettings(ctx context.Context) (err error) {
	b.settings = carriedSettings()
	for i := range b.settings {
		s := &b.settings[i]
		s.theirs, err = b.sourceSetting(ctx, *s)
		if err == nil && b.exists {
			s.ours, err = b.destination.setting(ctx, b.name, s.subresource)
		}
		if err != nil {
			return err
		}
	}
	return b.reportDroppedSettings(ctx)
}

func (b *bucket) reportDroppedSettings(ctx context.Context) error {
	for _, s := range droppedSettings() {
		if document, err := b.sourceSetting(ctx, s); err != nil {
			return err
		} else if document != nil {
			b.report(Dropped, "the %s", s.name)
		}
	}
	var list acl
	document, err := b.sourceSetting(ctx, setting{subresource: "acl", name: "ACL"})
	if document != nil && b.source.DecodeXML(s3client.Response{Body: document}, &list) == nil && list.isShared() {
		b.report(Dropped, "the ACL: the bucket is private")
	}
	return err
}

func (s *setting) agrees() bool { return canonicalSetting(s.theirs) == canonicalSetting(s.ours) }

// liftSettings temporarily removes the lifecycle rules or default retention that an earlier run copied, if they
// would act on the next write. If the import is killed nothing is lost: the next run copies them again.
func (b *bucket) liftSettings(ctx context.Context, retained bool) (err error) {
	for i := range b.settings {
		s := &b.settings[i]
		acts := s.subresource == lifecycleSubresource || (s.subresource == lockSubresource && !retained)
		if !acts || s.lifted || s.ours == nil || !s.agrees() {
			continue
		}
		s.disturbed = true
		removal := s3client.Subresource(b.name, s.subresource)
		if s.subresource == lockSubresource {
			err = b.destination.PutDocument(ctx, removal, []byte(bareLock))
			b.imposesRetention = err != nil
		} else {
			removal.Method = http.MethodDelete
			_, err = b.destination.DoWithRetries(ctx, removal)
		}
		s.lifted = err == nil
		if err != nil {
			return err
		}
	}
	return nil
}

// restoreSettings reports its failures, which the error that ended the run would otherwise hide.
func (b *bucket) restoreSettings(ctx context.Context) {
	for _, s := range b.settings {
		if !s.disturbed {
			continue
		}
		if err := b.destination.PutDocument(ctx, s3client.Subresource(b.name, s.subresource), s.ours); err != nil {
			b.report(Missing, "the %s, lifted for this run and not put back until the next: %v", s.name, err)
		}
	}
}

// applySettings copies only the settings that the destination lacks. It replaces none, because it cannot
// tell an earlier import's copy from a setting made at the destination.
func (b *bucket) applySettings(ctx context.Context) error {
	for _, s := range b.settings {
		var err error
		switch {
		case s.agrees():
		case s.theirs == nil:
			b.report(Extra, "the %s, which only the destination has", s.name)
		case s.ours != nil:
			b.report(Dropped, "the %s: the destination keeps what it has; delete that to get the source's", s.name)
		case s.subresource == lifecycleSubresource && b.unfinished.Load():
			b.report(Dropped, "the %s, until a run copies what is missing", s.name)
		case !b.DryRun:
			err = b.destination.PutDocument(ctx, s3client.Subresource(b.name, s.subresource), s.theirs)
		}
		if s3client.StatusOf(err) != 0 && !s3client.IsExhausted(err) && !endsBucket(err) {
			b.report(Dropped, "the %s: %v", s.name, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}
