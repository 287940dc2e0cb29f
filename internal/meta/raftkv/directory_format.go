package raftkv

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"github.com/flatstore/flatstore/internal/base/atomicfile"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// Format returns the highest format that the cluster of a directory is known to have had.
func Format(dir string) (model.Format, error) {
	format, _, err := readFormat(dir)
	return format, err
}

// RaiseFormat notes the cluster's format in a directory, so that an older release refuses
// it at once. Nothing else in there changes, and the store may be open.
func RaiseFormat(dir string, format model.Format) error {
	have, rest, err := readFormat(dir)
	if err == nil && format > have {
		err = atomicfile.Replace(filepath.Join(dir, formatName), append(fmt.Appendf(nil, formatHeading, format), rest...))
	}
	if err != nil {
		return fmt.Errorf("note the cluster's format in %s: %w", dir, err)
	}
	return nil
}

// readFormat returns the first line of the format file, as a number, and the other lines.
func readFormat(dir string) (format model.Format, rest []byte, err error) {
	text, err := os.ReadFile(filepath.Join(dir, formatName))
	if err != nil {
		return 0, nil, err
	}
	if _, err := fmt.Sscanf(string(text), formatHeading, &format); err != nil {
		return 0, nil, corrupt("%s is malformed", formatName)
	}
	_, rest, _ = bytes.Cut(text, []byte("\n"))
	return format, rest, nil
}
