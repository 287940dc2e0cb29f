// Package atomicfile writes small private files that are whole and durable, or not there.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Create makes a file of mode 0600. If there is one, its error wraps fs.ErrExist.
func Create(path string, content []byte) error { return write(path, content, os.Link) }

// Replace is Create, but takes the place of any file that is there.
func Replace(path string, content []byte) error { return write(path, content, os.Rename) }

func write(path string, content []byte, publish func(draft, path string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, ".draft-")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := publish(draft.Name(), path); err != nil {
		return err
	}
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}
