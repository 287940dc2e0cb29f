// Package atomicfile writes private files that are whole and durable, or not there.
package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
)

// Create makes a file of mode 0600. If there is one, its error wraps fs.ErrExist.
func Create(path string, content []byte) error { return write(path, all(content), os.Link) }

// Replace is Create, but takes the place of any file that is there.
func Replace(path string, content []byte) error { return Stream(path, all(content)) }

// Stream is Replace for content that fill writes. If that fails, nothing changes.
func Stream(path string, fill func(io.Writer) error) error { return write(path, fill, os.Rename) }

func all(content []byte) func(io.Writer) error {
	return func(out io.Writer) error {
		_, err := out.Write(content)
		return err
	}
}

func write(path string, fill func(io.Writer) error, publish func(draft, path string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, ".draft-")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fill(draft), draft.Sync(), draft.Close()); err != nil {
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
