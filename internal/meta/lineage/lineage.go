// Package lineage detects a catalog or a disk that has been rolled back to an
// older copy.
//
// The loss that it prevents: last night's copy of the catalog is put back.
// Everything stored since then looks like the remains of failed uploads, and
// the sweeper deletes it. Revisions cannot reveal the rollback, because the old
// copy catches up as it takes new commits. So random tokens are committed to
// the catalog, and then recorded somewhere else: those of the metaservers'
// store on the disks (store.go), and those of a PostgreSQL database in the
// metaservers' store (database.go). A catalog that lacks a recorded token is
// old.
//
// A restore rolls back on purpose. It begins a new incarnation, and records
// each disk's mark at that time. If a disk later shows a newer mark from the
// old incarnation, the restored store is old too. So it is if any disk knows
// that the backup went further than the restore found.
package lineage

import (
	"context"
	"crypto/rand"
	"encoding/binary"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

// The keys are lower case, so they are no part of a catalog or its export.
//
//	in the metaservers' store
//	s           the token of the latest leadership
//	t token     empty; the key's revision is the first after that token's time
//	u disk: 8   | generation: 8 |, big-endian
//	v disk: 8   | revision: 8 |, of the disk's mark when the last restore read it
//	w           | revision: 8 |, that the last restore reached, if it was meant to lose nothing
//	p catalog   | count: 8 | token |, the newest that the database is known to have
//
//	in a PostgreSQL database
//	p           | count: 8 | the newest token | the one before |
const (
	currentKey   = "s"
	endedSpace   = "t"
	diskSpace    = "u"
	restoreSpace = "v"
	reachedKey   = "w"
	databaseKey  = "p"
)

type token = [16]byte

func newToken() (t token) {
	rand.Read(t[:])
	return t
}

// get reads keys from one state.
func get(ctx context.Context, store kv.Store, keys ...[]byte) (kv.Result, error) {
	return store.Read(ctx, kv.Query{Keys: keys})
}

// numberIn returns the number that a value opens with, or 0 if the key is absent.
func numberIn(value []byte) uint64 {
	if len(value) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}
