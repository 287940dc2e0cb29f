// Package writeonce is the client of the blobs that hold S3's data. It cuts a
// blob into tracts, finds each tract's disks in a cached tract locator table, and
// moves the bytes to and from those disks directly. Package fds, which programs
// may import, has no way to reach these blobs.
//
// # Files
//
//   - Basics: client.go, errors.go, shape.go (where each byte of a blob lies).
//   - Writing: writer.go, source.go, spill.go (slow clients), tract_write.go,
//     stripe_write.go, full.go.
//   - Reading: reader.go, fetch.go (the cache), span.go, hedge.go, tract_read.go,
//     stripe_read.go, decode.go, read_repair.go.
//   - The warm tier: cells.go, site_redundancy.go.
//   - Deleting: delete.go, sweep.go.
//   - Checking and repairing: checker.go, and the files named check*.go.
package writeonce
