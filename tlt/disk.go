package tlt

// A Disk is what placement needs to know of a disk.
type Disk struct {
	ID DiskID
	// Weight is the disk's share of the rows, relative to the others': usually
	// its capacity in bytes. It must be positive.
	Weight uint64
	Domain Domain
}

// A Domain says where a disk is. Each name is scoped by the one before it: rack
// "a" of one site is not rack "a" of another. An empty name is a name like any other.
type Domain struct {
	Site, Rack, Host string
}
