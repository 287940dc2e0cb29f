package raftkv

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const (
	formatVersion = 1
	formatHeading = "flatstore-kv %d\n"
	formatText    = formatHeading + "directory %s\nnode %q\n"

	formatName   = "FORMAT"
	creatingName = "CREATING"
	logName      = "raft.db"
	tailName     = "raft.tail"
	stateName    = "state"
	incomingName = "incoming"
)

// A directory is one node's data directory, locked with flock.
//
// After a crash during creation, the files must be erased and made again. But a
// finished store that has lost a file must never be erased. To tell the two
// apart, the format file is first written as CREATING, and is renamed to FORMAT
// only once the log and the state are durable. Nothing is erased unless
// CREATING exists.
type directory struct {
	files Files
	root  string
	lock  io.Closer
	// formatMutex is held while the format file is replaced.
	formatMutex sync.Mutex

	id   string
	node raft.ServerID
	// fresh means that the log and the state are yet to be made.
	fresh bool
}

// Exists reports whether a store has been created in a directory.
func Exists(dir string) bool { return ExistsIn(nil, dir) }

// ExistsIn is Exists on a file system, which may be nil as in Config.
func ExistsIn(files Files, dir string) bool {
	return exists(orSystemFiles(files), filepath.Join(dir, formatName))
}

// CheckFormat refuses a store that a later release wrote. It writes nothing, and
// leaves whatever else is wrong with the directory to [Open].
func CheckFormat(dir string) error {
	text, _ := os.ReadFile(filepath.Join(dir, formatName))
	if err := refuseNewer(string(text)); err != nil {
		return fmt.Errorf("the key-value store in %q: %w", dir, err)
	}
	return nil
}

func refuseNewer(text string) error {
	var version int
	if _, err := fmt.Sscanf(text, formatHeading, &version); err == nil && version > int(model.NewestFormat) {
		return fmt.Errorf("its format is %d, and this release reads %d: %w", version, model.NewestFormat, base.ErrNewerFormat)
	}
	return nil
}

// openDirectory creates or locks a directory. If node is set, the directory
// must belong to that node. If node is empty, a new directory gets the ID
// fallback.
func openDirectory(files Files, path string, node, fallback raft.ServerID) (*directory, error) {
	if err := makeDirectory(files, filepath.Clean(path)); err != nil {
		return nil, err
	}
	lock, err := files.LockDirectory(path)
	if err != nil {
		return nil, err
	}
	d := &directory{files: files, root: path, lock: lock}
	if err := d.claim(node, fallback); err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *directory) claim(node, fallback raft.ServerID) error {
	text, err := d.readFile(formatName)
	if errors.Is(err, fs.ErrNotExist) {
		return d.beginCreating(cmp.Or(node, fallback))
	} else if err != nil {
		return err
	}
	if err := d.parseFormat(string(text)); err != nil {
		return err
	}
	if node != "" && node != d.node {
		return fmt.Errorf("the directory belongs to node %q, not %q", d.node, node)
	}
	// The rename that ended its creation may not have been flushed yet.
	return d.sync()
}

func (d *directory) parseFormat(text string) error {
	if err := refuseNewer(text); err != nil {
		return err
	}
	var version int
	if _, err := fmt.Sscanf(text, formatText, &version, &d.id, &d.node); err != nil || version < formatVersion {
		return corrupt("%s is malformed", formatName)
	}
	return nil
}

func (d *directory) beginCreating(node raft.ServerID) error {
	interrupted := exists(d.files, d.path(creatingName))
	for _, name := range []string{logName, tailName, stateName} {
		if !interrupted && exists(d.files, d.path(name)) {
			return corrupt("%s is there but %s is missing", name, formatName)
		}
		if err := d.files.RemoveAll(d.path(name)); err != nil {
			return err
		}
	}
	d.id, d.node, d.fresh = rand.Text(), node, true
	if err := d.writeFile(creatingName, fmt.Appendf(nil, formatText, formatVersion, d.id, d.node)); err != nil {
		return err
	}
	return d.sync()
}

func (d *directory) finishCreating() error {
	if err := d.sync(); err != nil {
		return err
	}
	if err := d.files.Rename(d.path(creatingName), d.path(formatName)); err != nil {
		return err
	}
	return d.sync()
}

// abandon erases a store that was being created.
func (d *directory) abandon() error {
	for _, name := range []string{logName, tailName, stateName, incomingName, creatingName} {
		if err := d.files.RemoveAll(d.path(name)); err != nil {
			return err
		}
	}
	return nil
}

// identity is stored in the log and in the state, to tie them to this directory.
func (d *directory) identity() []byte { return []byte(d.id + " " + string(d.node)) }

func (d *directory) path(name string) string { return filepath.Join(d.root, name) }

func (d *directory) close() error { return d.lock.Close() }

func (d *directory) sync() error { return syncDirectory(d.files, d.root) }

func (d *directory) readFile(name string) ([]byte, error) {
	file, err := d.files.Open(d.path(name))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(file)
	return text, errors.Join(err, file.Close())
}

// writeFile makes a file's contents durable, but not its name.
func (d *directory) writeFile(name string, text []byte) error {
	file, err := d.files.Create(d.path(name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	return errors.Join(err, file.Sync(), file.Close())
}

// makeDirectory is MkdirAll, with each new name made durable.
func makeDirectory(files vfs.FS, path string) error {
	if exists(files, path) {
		return nil
	}
	parent := filepath.Dir(path)
	if parent != path {
		if err := makeDirectory(files, parent); err != nil {
			return err
		}
	}
	if err := files.MkdirAll(path, 0o700); err != nil {
		return err
	}
	return syncDirectory(files, parent)
}

// exists is false only if the path is known to be absent.
func exists(files vfs.FS, path string) bool {
	_, err := files.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
