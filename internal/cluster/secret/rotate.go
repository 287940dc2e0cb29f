package secret

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/flatstore/flatstore/internal/base/atomicfile"
)

// Fingerprint identifies a master key without revealing it. An empty key has an empty fingerprint.
func Fingerprint(key string) string {
	if key == "" {
		return ""
	}
	digest := sha256.Sum256([]byte("flatstore master key fingerprint\x00" + key))
	return hex.EncodeToString(digest[:8])
}

// A Rotation is the two master keys in a data directory, by their fingerprints.
type Rotation struct{ Current, Previous string }

// BeginRotation makes the master key in dir the previous one, and generates another.
// If it is interrupted at any point, the old key is still in one of the two files.
func BeginRotation(dir string) (Rotation, error) {
	if variable := MasterKey.Variable(); os.Getenv(variable)+os.Getenv(variable+"_FILE") != "" {
		return Rotation{}, fmt.Errorf("%s (or %[1]s_FILE) is set, and would hide a new key in %s", variable, dir)
	}
	old, err := MasterKey.read(MasterKey.pathIn(dir))
	if err != nil {
		return Rotation{}, err
	}
	previousPath := PreviousMasterKey.pathIn(dir)
	if err := atomicfile.Create(previousPath, []byte(old.Value+"\n")); errors.Is(err, fs.ErrExist) {
		if previous, err := PreviousMasterKey.read(previousPath); err != nil || previous.Value != old.Value {
			return Rotation{}, fmt.Errorf("%s exists, so a rotation has begun: restart the server, and run `flatstore master-key rotate`", previousPath)
		}
	} else if err != nil {
		return Rotation{}, err
	}
	next := MasterKey.generate()
	return Rotation{Fingerprint(next), Fingerprint(old.Value)}, atomicfile.Replace(old.File, []byte(next+"\n"))
}

// FindRotation returns the rotation that has begun in dir, or the zero value.
func FindRotation(dir string) (Rotation, error) {
	previous, err := PreviousMasterKey.read(PreviousMasterKey.pathIn(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return Rotation{}, nil
	} else if err != nil {
		return Rotation{}, err
	}
	current, err := Find(MasterKey, dir)
	return Rotation{Fingerprint(current.Value), Fingerprint(previous.Value)}, err
}

// EndRotation deletes the previous master key from dir.
func EndRotation(dir string) error { return os.Remove(PreviousMasterKey.pathIn(dir)) }

func (n Name) pathIn(dir string) string { return filepath.Join(dir, string(n)) }
