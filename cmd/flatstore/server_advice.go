package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/flatstore/flatstore/internal/meta/raftkv"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/tractserver"
)

// adviseCatalogServer is adviseServer for a server that keeps the catalog in a data directory.
func adviseCatalogServer(err error, dir string) error {
	return adviseServer(raftkv.AdviseRepair(err, standalone.MetaDir(absolute(dir))))
}

// adviseServer adds what to do next to the errors that most often keep a server from starting.
func adviseServer(err error) error {
	switch {
	case errors.Is(err, tractserver.ErrInUse):
		return fmt.Errorf("%w: stop the server that has it, or unmount it; `fuser -v` and `lsblk` show which", err)
	case errors.Is(err, raftkv.ErrInUse):
		return fmt.Errorf("%w: stop that one, or give another --data", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: run as its owner, or give this user access to it", err)
	}
	return err
}
