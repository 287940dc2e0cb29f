// Package catalog keeps the names of an S3 store: accounts, buckets, objects and
// uploads, and the blobs that they point at.
//
// Every change reads, decides, and commits on condition that what it read still
// holds. So preconditions, object lock, quotas and the bucket's existence are
// decided in the commit that makes the data visible, and the key-value store
// needs to know nothing of S3. docs/internals/catalog-format.md has the format.
//
// # Files
//
//   - Basics: catalog.go (the retry loop), change.go (a transaction in a bucket),
//     keys.go (every key and counter), errors.go, hints.go, identity.go.
//   - Encodings: record.go, and the files named record_*.go.
//   - Accounts and buckets: account.go, bucket.go, settings.go, quota.go,
//     usage.go.
//   - Objects: object.go, object_read.go, object_write.go, version.go,
//     version_stack.go, lock.go, list.go, list_versions.go, upload.go,
//     upload_end.go.
//   - Lifecycle rules: rules.go, progress.go (how far they have been applied),
//     storage_class.go.
//   - Blobs and freeing them: blob.go, ledger.go, in_use.go, queue.go,
//     sweep_period.go, age_tracker.go.
//   - The warm tier: due.go, volume.go, written.go, site_redundancy.go.
//   - Background jobs: claim.go (pins and leases), bookmark.go (how far a
//     job has come).
//
// # Adding a bucket setting
//
// A small setting that most requests need belongs in the bucket's record:
//
//  1. Add a field to [Settings], whose zero value means what buckets do today.
//  2. Give it the next free field number, up to 31, in writeSettingsFields and
//     readSettingsField (record_bucket.go).
//  3. Change it with [Catalog.UpdateBucket]. If some changes must be refused, do
//     so in Settings.checkChange.
//
// A large setting, or one that few requests need, is a document. Add a
// [DocumentKind], and use [Catalog.SetDocument] and [Catalog.Document]. The
// catalog stores it as opaque bytes, and deletes it with the bucket.
//
// Either way the bucket's record gains a field, so the next section applies. The
// doc of package gateway has the other steps: the handlers, the routes and import.
//
// # Adding a field to a record
//
// Zero values are not stored, so an old record reads as if the new field were
// zero, and needs no migration. But an older release refuses a record with a
// field that it does not know. During a rolling upgrade, it would lose access to
// that bucket or object. So:
//
//  1. Take a field number that the record has never used, and add it to the
//     record's encode and decode functions. Leave recordVersion as it is.
//  2. Tie the field to a cluster format (model.Format) that no release without
//     the field can read. Add a format if the newest has been released.
//  3. Keep the field zero until the cluster has that format. The catalog does not
//     know the format: the code that sets the field must check
//     model.Layout.Format first, and refuse the request if it is too low.
//  4. Add the field to docs/internals/catalog-format.md and to record_test.go.
package catalog
