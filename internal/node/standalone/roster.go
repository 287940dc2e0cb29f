package standalone

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/atomicfile"
	"github.com/flatstore/flatstore/internal/base/textfile"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const (
	rosterName    = "disks.json"
	rosterVersion = 1
)

// A roster says which of the cluster's disks are this node's, and where each last was.
type roster []knownDisk

type knownDisk struct {
	ID   tlt.DiskID `json:"id"`
	Path string     `json:"path"`
}

type rosterFile struct {
	Version int    `json:"version"`
	Disks   roster `json:"disks"`
}

func readRoster(dir string) (roster, error) {
	path := filepath.Join(dir, rosterName)
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var file rosterFile
	if err == nil {
		err = json.Unmarshal([]byte(text), &file)
	}
	if file.Version > rosterVersion {
		err = base.ErrNewerFormat
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	return file.Disks, nil
}

// record notes where a disk is, durably.
func (r *roster) record(dir string, id tlt.DiskID, path string) error {
	switch i := slices.IndexFunc(*r, func(known knownDisk) bool { return known.ID == id }); {
	case i < 0:
		*r = append(*r, knownDisk{id, path})
	case (*r)[i].Path != path:
		(*r)[i].Path = path
	default:
		return nil
	}
	text, err := json.MarshalIndent(rosterFile{Version: rosterVersion, Disks: *r}, "", "  ")
	if err == nil {
		err = atomicfile.Replace(filepath.Join(dir, rosterName), append(text, '\n'))
	}
	if err != nil {
		return fmt.Errorf("record the place of disk %s: %w", id, err)
	}
	return nil
}

// at returns the disk that was last at a path, or 0.
func (r roster) at(path string) tlt.DiskID {
	if i := slices.IndexFunc(r, func(known knownDisk) bool { return known.Path == path }); i >= 0 {
		return r[i].ID
	}
	return 0
}

func (r roster) has(id tlt.DiskID) bool {
	return slices.ContainsFunc(r, func(known knownDisk) bool { return known.ID == id })
}

// counted leaves out the disks that the cluster no longer counts on: the drained and the lost.
func (r roster) counted(layout *model.Layout) roster {
	return slices.DeleteFunc(slices.Clone(r), func(known knownDisk) bool {
		member, _ := layout.Member(known.ID)
		return !member.Phase.MayHoldData()
	})
}
