// Package object has no code. The packages under it build objects out of the catalog's names
// and the disks' blobs, and do the background work on them. None of them speaks HTTP.
//
//   - objects stores, reads, encrypts and checks objects, and frees the space of deleted ones.
//   - warm packs old objects into erasure-coded volumes, and compacts the volumes.
//   - lifecycle checks a bucket's lifecycle rules, and applies them every day.
//   - resize makes smaller copies of images.
//   - jobs runs background jobs. Start there to add one.
//   - places converts between the catalog's and the blob client's descriptions of stored bytes.
package object
