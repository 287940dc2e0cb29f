// Package fds is the client of a Flatstore cluster's mutable blobs, after the
// API of Flat Datacenter Storage. It moves bytes to and from the disks
// directly, so a program that keeps enough calls in flight gets the bandwidth
// of all of them.
//
// A blob is named by a GUID and cut into tracts of [TractBytes]. Create,
// Extend, Size and Delete are linearizable. A write is durable on every copy
// when it returns, and is seen by every read that begins later. A tract is
// written whole or not at all; nothing is atomic across tracts.
// docs/reference/library.md has the details.
//
// Start with [Dial] (client.go), and then [Client.Create] or [Client.Open]
// (create.go). A [Blob] reads and writes tracts (blob.go), and a [Reader] or a
// [Writer] streams them (reader.go, writer.go).
//
// Whoever holds the cluster secret is fully trusted. This package has no way to
// name the blobs of S3's objects, but that guards against accidents only.
package fds
