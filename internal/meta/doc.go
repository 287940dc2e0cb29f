// Package meta has no code. The packages under it keep the metadata: the catalog
// of names, the stores that it can live in, and its backup and restore.
//
//   - catalog: accounts, buckets, objects, uploads and blobs, as transactions on
//     a key-value store.
//   - keyring: the keys of server-side encryption, wrapped by the master key.
//   - layouts: the cluster's disks and tables, as records in the metaserver's
//     store.
//   - raftkv: the metaserver's key-value store, replicated by Raft.
//   - pgkv: the same interface on PostgreSQL, for the catalog alone.
//   - lineage: detects a store or a disk that has been replaced by an older copy.
//   - live: the catalog's store, usable only while the tables name it and it is
//     not an old copy.
//   - backup: copies the metaserver's store to the data disks, continuously.
//   - restore: rebuilds a metaserver from that backup, or from an export.
//   - export: writes and reads a catalog as one stream.
package meta
