package device

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// A Location remembers which file or directory was at a path. A process can go on using a file that
// has been deleted, and would otherwise learn of that only at its next start. The zero value is never displaced.
type Location struct {
	path string
	was  fs.FileInfo
}

// Locate returns the location of what is at path now. The caller must keep that open, or
// the file system could give its number to another file.
func Locate(path string) Location {
	if dir, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		// filepath.Abs would clean the path, which changes what ".." means after a symbolic link.
		path = dir + string(filepath.Separator) + path
	}
	was, err := os.Stat(path)
	if err != nil {
		return Location{}
	}
	return Location{path, was}
}

// Displaced reports whether the path is known to lead to another file now, or to none.
// Other errors prove nothing. It blocks if the file system hangs.
func (l Location) Displaced() bool {
	if l.was == nil {
		return false
	}
	now, err := os.Stat(l.path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
	}
	return !os.SameFile(l.was, now)
}
