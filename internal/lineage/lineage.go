// Package lineage notices a catalog or a disk that has gone back in time.
//
// Put last night's copy of a catalog back, and all that was stored since looks like
// the remains of failed uploads, which the sweeper deletes. Revisions cannot show
// that, because the old copy catches up by committing. So random tokens are committed
// to the catalog, and then recorded somewhere else: those of the metaservers' store on
// the disks, and those of a PostgreSQL database in the metaservers' store. A catalog
// that lacks a recorded token is old.
//
// A restore goes back in time on purpose. It begins a new incarnation, and what was
// recorded in an earlier one no longer counts.
package lineage

import (
	"context"
	"crypto/rand"

	"github.com/flatstore/flatstore/internal/kv"
)

// The keys are lower case, so they are no part of a catalog or its export.
//
//	in the metaservers' store
//	s           the token of the latest leadership
//	t token     empty; the key's revision is the first after that token's time
//	u disk: 8   | generation: 8 |, big-endian
//	p           the token that the database is known to have
//
//	in a PostgreSQL database
//	p           | the token before the newest | the newest |
const (
	currentKey  = "s"
	endedSpace  = "t"
	diskSpace   = "u"
	databaseKey = "p"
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
