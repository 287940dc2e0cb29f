package limits

import (
	"fmt"
	"syscall"
)

const (
	// minOpenFiles leaves a process with every role a few requests.
	minOpenFiles                     = 512
	maxRequests, maxAdminConnections = 4096, 1024
	maxPeerConnections               = 4096
	// filesPerRequest are its connection, another that is idle or waits, and the file of a slow upload.
	filesPerRequest = 3
)

// OpenFiles returns how many files the process may have. Go has already raised that as far as it goes.
func OpenFiles() (int, error) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return 0, fmt.Errorf("read the limit on open files: %w", err)
	}
	return int(min(limit.Cur, 1<<20)), nil
}

// catalogFiles is as many tables as the store keeps open, under a limit.
func catalogFiles(all int) int { return min(all/4, 1000) }

// shareFiles serves the process's own needs first, since the catalog stops if it cannot open a file. Clients get the rest.
func (p *Plan) shareFiles(given Given) error {
	all := given.OpenFiles
	if all < minOpenFiles {
		return &ShortError{Files: true, Have: int64(all), Least: minOpenFiles}
	}
	// That is for the disks, logs, Raft's log and snapshots, and PostgreSQL.
	left := all - 48 - all/16
	take := func(wanted bool, files int) int {
		if !wanted {
			return 0
		}
		left -= files
		return files
	}
	take(given.Catalog, catalogFiles(all))
	p.PeerConnections = take(given.Peers, min(all/8, maxPeerConnections))
	p.AdminConnections = take(given.Gateway, min(all/16, maxAdminConnections))
	if given.Gateway {
		p.PortConnections = take(given.Port, min(all/8, maxPeerConnections))
		p.Requests = min(left/filesPerRequest, maxRequests)
	} else {
		p.PortConnections = take(given.Port, left)
	}
	return nil
}
