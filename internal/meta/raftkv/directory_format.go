package raftkv

import (
	"bytes"
	"fmt"

	"github.com/flatstore/flatstore/internal/cluster/model"
)

// nextFormatName is the format file's replacement, until that is durable.
const nextFormatName = formatName + ".next"

// Format returns the highest format that the store's cluster is known to have had.
func (s *Store) Format() (model.Format, error) {
	format, _, err := s.dir.readFormat(formatName)
	return format, err
}

// RaiseFormat notes the cluster's format in the directory, so that an older release refuses it at once.
func (s *Store) RaiseFormat(format model.Format) error { return s.dir.raiseFormat(format, formatName) }

// RaiseFormat does the same for the store that is being built. It must come before Finish.
func (b *Builder) RaiseFormat(format model.Format) error {
	return b.files.dir.raiseFormat(format, creatingName)
}

// raiseFormat changes the first line of the format file, which has that name at present.
func (d *directory) raiseFormat(format model.Format, name string) (err error) {
	d.formatMutex.Lock()
	defer d.formatMutex.Unlock()
	defer func() {
		if err != nil {
			err = fmt.Errorf("note the cluster's format in %s: %w", d.root, err)
		}
	}()
	have, rest, err := d.readFormat(name)
	if err != nil || format <= have {
		return err
	}
	if err := d.writeFile(nextFormatName, append(fmt.Appendf(nil, formatHeading, format), rest...)); err != nil {
		return err
	}
	if err := d.files.Rename(d.path(nextFormatName), d.path(name)); err != nil {
		return err
	}
	return d.sync()
}

// readFormat returns the first line of the format file, as a number, and the other lines.
func (d *directory) readFormat(name string) (format model.Format, rest []byte, err error) {
	text, err := d.readFile(name)
	if err != nil {
		return 0, nil, err
	}
	if _, err := fmt.Sscanf(string(text), formatHeading, &format); err != nil {
		return 0, nil, corrupt("%s is malformed", name)
	}
	_, rest, _ = bytes.Cut(text, []byte("\n"))
	return format, rest, nil
}
