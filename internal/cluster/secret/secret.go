// Package secret finds Flatstore's secrets in the environment and in files.
// There are no built-in ones, and no server takes one from a flag, which every
// user of the machine could read.
package secret

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"unicode"

	"github.com/flatstore/flatstore/internal/base/atomicfile"
	"github.com/flatstore/flatstore/internal/base/textfile"
)

// A Name says which secret is meant. It is also the name of its file in a data directory.
type Name string

// The secrets.
const (
	AccessKey Name = "access-key"
	SecretKey Name = "secret-key"
	// ClusterSecret is what the servers of a cluster prove to each other.
	ClusterSecret Name = "cluster-secret"
	// MasterKey wraps the keys of encrypted objects and the secrets of issued keys.
	MasterKey Name = "master-key"
	// PreviousMasterKey is the one that MasterKey replaces, until a rotation is done.
	PreviousMasterKey Name = "previous-master-key"
	// MetricsToken lets its bearer read the metrics.
	MetricsToken Name = "metrics-token"
	// NewAccessKey and NewSecretKey are a key that is about to be issued.
	NewAccessKey Name = "new-access-key"
	NewSecretKey Name = "new-secret-key"
)

// ErrNotSet means that a secret is in none of the places where it may be.
var ErrNotSet = errors.New("is not set")

// Variable returns the environment variable that holds the secret. The same
// with _FILE appended names a file that does.
func (n Name) Variable() string {
	return "FLATSTORE_" + strings.ToUpper(strings.ReplaceAll(string(n), "-", "_"))
}

// minLength is MinIO's for the root key, so that its users can keep theirs.
func (n Name) minLength() int {
	switch n {
	case AccessKey, NewAccessKey:
		return 3
	case SecretKey, NewSecretKey:
		return 8
	}
	return 16
}

// A Secret is a secret's value and where it came from.
type Secret struct {
	Value string
	// File is empty if the value came from the environment.
	File string
}

// Find looks in the environment and then, unless it is empty, in dir.
func Find(name Name, dir string) (Secret, error) {
	variable := name.Variable()
	value, file := os.Getenv(variable), os.Getenv(variable+"_FILE")
	switch {
	case value != "" && file != "":
		return Secret{}, fmt.Errorf("%s and %s_FILE are both set: keep one", variable, variable)
	case value != "":
		return name.check(Secret{Value: value}, variable)
	case file != "":
		return name.read(file)
	case dir != "":
		found, err := name.read(name.pathIn(dir))
		if !errors.Is(err, fs.ErrNotExist) {
			return found, err
		}
	}
	return Secret{}, fmt.Errorf("%s (or %s_FILE) %w", variable, variable, ErrNotSet)
}

// FindOrCreate is Find, but generates a secret that is not set into dir.
func FindOrCreate(name Name, dir string) (Secret, error) {
	found, err := Find(name, dir)
	if !errors.Is(err, ErrNotSet) {
		return found, err
	}
	if err := atomicfile.Create(name.pathIn(dir), []byte(name.generate()+"\n")); err != nil && !errors.Is(err, fs.ErrExist) {
		return Secret{}, fmt.Errorf("generate the %s: %w", name, err)
	}
	return Find(name, dir)
}

func (n Name) generate() string {
	if n == AccessKey {
		return "FS" + rand.Text()[:18]
	}
	return rand.Text() + rand.Text()[:14]
}

func (n Name) read(path string) (Secret, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return Secret{}, fmt.Errorf("read the %s: %w", n, err)
	}
	return n.check(Secret{Value: text, File: path}, path)
}

// check trims a secret, and refuses one that is probably not what was meant.
func (n Name) check(secret Secret, source string) (Secret, error) {
	secret.Value = strings.TrimSpace(secret.Value)
	switch {
	case strings.Contains(secret.Value, "\n"):
		return Secret{}, fmt.Errorf("%s has several lines: it must hold the %s and nothing else", source, n)
	case strings.ContainsFunc(secret.Value, func(r rune) bool { return !unicode.IsPrint(r) }):
		return Secret{}, fmt.Errorf("%s has a control or invisible character", source)
	case len(secret.Value) < n.minLength():
		return Secret{}, fmt.Errorf("%s is too short: the %s needs at least %d characters", source, n, n.minLength())
	case n == AccessKey && strings.ContainsAny(secret.Value, " /,:="):
		return Secret{}, fmt.Errorf("%s has a space or one of / , : = which signatures use as separators", source)
	}
	return secret, nil
}
