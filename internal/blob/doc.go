// Package blob has no code. The packages under it turn blobs into tracts, and
// move those tracts to and from the disks that the tables name. They know nothing
// of buckets or objects.
//
//   - writeonce: the client of the immutable blobs that hold S3's data.
//   - mutable: the client of blobs that can be overwritten, behind package fds.
//   - rows: what both clients share: finding a tract's row, writing to all its
//     disks, and retrying.
//   - schedule: which replica to read from, and when to hedge the read.
//   - erasure: the Reed-Solomon code of the warm tier.
package blob
