// Package model has the types that every part of a cluster shares: tracts and their
// checksums, the member disks, and the layout that places tracts on them.
package model
