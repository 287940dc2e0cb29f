package limits

import (
	"math"

	"github.com/flatstore/flatstore/internal/object/resize"
)

const mebibyte = 1 << 20

// DefaultCacheBytes is the size of the cache when memory is plentiful.
const DefaultCacheBytes = 128 * mebibyte

const (
	// programBytes is the resident part of the binary, and what the kernel keeps for it.
	programBytes = 32 * mebibyte
	// storeBytes is what the catalog's store has beside its caches: the end of its log, and the outcomes of commits.
	storeBytes = 12 * mebibyte
	// requestBytes is what a request holds beside the budgets, with both its connections.
	requestBytes = 144 << 10
	minRequests  = 128
	// The admin port's connections count among those: it gets one for so many requests.
	requestsPerAdminConnection = 4
)

// A share is one part's claim on memory.
type share struct {
	// size is where the result goes.
	size         *int64
	least, usual int64
	// weight is its part of what is left once all have their least.
	weight int64
	// percent is the memory that it may take, relative to its size.
	percent int64
	// mapped says that it lies outside the Go heap.
	mapped bool
}

func (s share) bytes() int64 { return *s.size / 100 * s.percent }

// chosen makes a share as large as the operator says, if they do.
func (s share) chosen(size *int64) share {
	if size != nil {
		s.least, s.usual = *size, *size
	}
	return s
}

func (p *Plan) shares(given Given, clientBytes *int64) (shares []share) {
	const m = mebibyte
	if given.Gateway {
		clients := int64(p.Requests) * requestBytes
		shares = append(shares,
			share{size: clientBytes, least: min(minRequests*requestBytes, clients), usual: clients, weight: 8, percent: 100},
			share{size: &p.CacheBytes, usual: DefaultCacheBytes, weight: 2, percent: 100, mapped: true}.chosen(given.CacheBytes),
			// Hedged reads and the stripes of the warm tier come on top of the buffers of transfers.
			share{size: &p.BlobBytes, least: 32 * m, usual: 160 * m, weight: 3, percent: 150, mapped: true},
			share{size: &p.DocumentBytes, least: 10 * m, usual: 128 * m, weight: 1, percent: 100},
			share{size: &p.ResizeBytes, least: resize.MinMemoryBytes, usual: resize.DefaultMemoryBytes, weight: 2, percent: 100}.chosen(given.ResizeBytes),
			share{size: &p.ResizeCacheBytes, usual: resize.DefaultCacheBytes, weight: 1, percent: 100}.chosen(given.ResizeCacheBytes))
	}
	if given.Disks {
		shares = append(shares, share{size: &p.RepairBytes, least: 8 * m, usual: 64 * m, weight: 1, percent: 100, mapped: true})
	}
	if given.Port {
		transfers := share{size: &p.TransferBytes, least: 64 * m, usual: 512 * m, weight: 3, percent: 100, mapped: true}
		if !given.Disks {
			transfers.percent = 20 // The rest of that budget is for tracts.
		}
		shares = append(shares, transfers)
	}
	if given.Catalog {
		// The store's cache grows with the catalog, as far as this lets it.
		catalog := share{size: &p.CatalogBytes, least: 24 * m, usual: math.MaxInt64, weight: 2, percent: 100}
		if !given.Gateway {
			catalog.weight = 8
		}
		shares = append(shares, catalog)
	}
	// What no part claims is for the disks' indexes, and for garbage.
	return append(shares, share{size: new(int64), least: 24 * m, usual: math.MaxInt64, weight: 4, percent: 100})
}

func (p *Plan) shareMemory(given Given) error {
	var clientBytes int64
	shares := p.shares(given, &clientBytes)
	if given.MemoryBytes == 0 {
		for _, s := range shares {
			*s.size = s.usual
		}
		p.CatalogBytes = 0
		return nil
	}
	leastBytes := shrink(shares, given.Roles)
	if given.MemoryBytes < leastBytes {
		unchosen := shrink(p.shares(Given{Roles: given.Roles}, &clientBytes), given.Roles)
		return &ShortError{Have: given.MemoryBytes, Least: leastBytes, ChosenBytes: max(0, leastBytes-unchosen)}
	}
	spread(shares, given.MemoryBytes-leastBytes)

	p.MemoryBytes, p.HeapBytes = given.MemoryBytes, given.MemoryBytes-programBytes
	for _, s := range shares {
		if s.mapped {
			p.HeapBytes -= s.bytes()
		}
	}
	if requests := int(clientBytes / requestBytes); requests < p.Requests {
		p.Requests, p.UnsentBytes = requests, scarceUnsentBytes
		p.AdminConnections = min(p.AdminConnections, requests/requestsPerAdminConnection)
	}
	return nil
}

// shrink gives each share its least, and returns what the process then needs, in whole mebibytes.
func shrink(shares []share, roles Roles) int64 {
	bytes := int64(programBytes)
	if roles.Catalog {
		bytes += storeBytes
	}
	for _, s := range shares {
		*s.size = s.least
		bytes += min(s.bytes(), noLimitBytes/int64(len(shares)))
	}
	return (bytes + mebibyte - 1) / mebibyte * mebibyte
}

// spread deals out spare memory by weight, in whole mebibytes. What a share does not want goes to the others.
func spread(shares []share, spareBytes int64) {
	for {
		var weights int64
		for _, s := range shares {
			if *s.size < s.usual {
				weights += s.weight
			}
		}
		each, filled := spareBytes/weights, false
		for _, s := range shares {
			if *s.size == s.usual {
				continue
			}
			before := s.bytes()
			*s.size = min(s.usual, *s.size+each*s.weight/s.percent*100/mebibyte*mebibyte)
			spareBytes, filled = spareBytes-(s.bytes()-before), filled || *s.size == s.usual
		}
		if !filled {
			return
		}
	}
}
