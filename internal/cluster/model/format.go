package model

// A Format is the version of what a cluster's servers may store and send. It never falls,
// and it rises only once every server can read the next. docs/guides/upgrade.md says how.
type Format int

// The values are stored. Zero, which is what the first release leaves, counts as Format1.
const (
	// Format1 is that of the first release.
	Format1 Format = 1
	// Format2 adds the format number itself, and markers for lost tracts.
	Format2 Format = 2
	// NewestFormat is the highest that this release can read.
	NewestFormat = Format2
)

// Number returns the format as operators see it.
func (f Format) Number() int { return int(max(f, Format1)) }
