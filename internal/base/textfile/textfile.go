// Package textfile reads the small files that people type, however their editor saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxBytes is the size of the largest file that Read accepts.
const MaxBytes = 1 << 20

// ErrEncoding means that a file is neither UTF-8 nor marked as UTF-16.
var ErrEncoding = errors.New("not UTF-8 text, nor UTF-16 with a byte-order mark: save it as UTF-8")

// Read returns a file's text, with no byte-order mark and with LF for every line end.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return "", err
	}
	if len(raw) > MaxBytes {
		return "", fmt.Errorf("%s is larger than 1 MiB", path)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), raw)
	if err != nil || bytes.ContainsAny(text, "\x00"+string(utf8.RuneError)) {
		return "", fmt.Errorf("%s is %w", path, ErrEncoding)
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), nil
}
