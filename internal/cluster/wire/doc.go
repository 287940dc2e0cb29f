// Package wire is what Flatstore's servers say to each other: the interfaces of a disk
// and a metaserver, and the messages of their calls. Parts of one process call these
// interfaces directly, and package remote carries them between processes.
package wire
