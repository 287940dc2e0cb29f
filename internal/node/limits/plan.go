// Package limits shares out the memory and the open files of a process among its parts.
package limits

import "fmt"

// Roles say which parts a process has.
type Roles struct {
	Gateway, Disks, Catalog bool
	// Port says that other servers connect to it, and Peers that it connects to them.
	Port, Peers bool
}

// Given is what a plan starts from.
type Given struct {
	Roles
	// MemoryBytes is 0 if there is no limit.
	MemoryBytes int64
	OpenFiles   int
	// These are nil unless the operator has chosen them.
	CacheBytes, ResizeBytes, ResizeCacheBytes *int64
}

// A Plan has the limit of each part. That of a part which the process lacks is 0.
type Plan struct {
	// MemoryBytes is the whole, and HeapBytes what is left of it for the Go runtime. Both are 0 if there is no limit.
	MemoryBytes, HeapBytes int64

	CacheBytes, BlobBytes, DocumentBytes int64
	ResizeBytes, ResizeCacheBytes        int64
	// TransferBytes is for the large calls of other servers, and RepairBytes for copying from them.
	TransferBytes, RepairBytes int64
	// CatalogBytes bounds the store's cache and memtables. It is 0 if there is no limit.
	CatalogBytes int64

	// Requests run at once on the S3 port. Each has two connections and one temporary file.
	Requests int
	// UnsentBytes bounds what waits in the kernel for each of their clients. It is 0 unless memory is scarce.
	UnsentBytes      int
	AdminConnections int
	// PortConnections come from other servers, and PeerConnections go to them.
	PortConnections, PeerConnections int
}

// A ShortError means that a limit is below what the process needs.
type ShortError struct {
	// Files says that it is the limit on open files, and not that on memory.
	Files       bool
	Have, Least int64
	// ChosenBytes is the part of Least that the operator's own sizes add.
	ChosenBytes int64
}

func (e *ShortError) Error() string {
	if e.Files {
		return fmt.Sprintf("this server needs at least %d open files, and may have %d", e.Least, e.Have)
	}
	return fmt.Sprintf("this server needs at least %d MiB of memory, and may have %d MiB", e.Least/mebibyte, e.Have/mebibyte)
}

// New returns a plan, or a *ShortError.
func New(given Given) (Plan, error) {
	var plan Plan
	if err := plan.shareFiles(given); err != nil {
		return Plan{}, err
	}
	if err := plan.shareMemory(given); err != nil {
		return Plan{}, err
	}
	return plan, nil
}
