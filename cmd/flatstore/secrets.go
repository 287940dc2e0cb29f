package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
)

type rootKey struct{ access, secret secret.Secret }

func findRootKey(find func(secret.Name, string) (secret.Secret, error), dir string) (key rootKey, err error) {
	if key.access, err = find(secret.AccessKey, dir); err != nil {
		return key, err
	}
	key.secret, err = find(secret.SecretKey, dir)
	return key, err
}

// findClientKey finds the root key for a command that is a server's client. Unless
// it is told of a directory, it also tries those of the package's services.
func findClientKey(flags *pflag.FlagSet, dir string) (rootKey, error) {
	dirs := []string{dir}
	if !flags.Changed("data") {
		dirs = append(dirs, "/var/lib/flatstore", "/etc/flatstore")
	}
	var err error
	for _, dir := range dirs {
		var key rootKey
		key, err = findRootKey(secret.Find, dir)
		if errors.Is(err, fs.ErrPermission) {
			return key, fmt.Errorf("%w: use sudo, or set %s and %s", err, secret.AccessKey.Variable(), secret.SecretKey.Variable())
		} else if !errors.Is(err, secret.ErrNotSet) {
			return key, err
		}
	}
	return rootKey{}, fmt.Errorf("%w, and %s has no key: set it, or give the server's --data", err, absolute(dir))
}

// frontendSecrets are those of the two ports, and of the object layer behind them.
type frontendSecrets struct {
	root         rootKey
	objects      node.Secrets
	metricsToken string
}

func findSecrets(find func(secret.Name, string) (secret.Secret, error), dir string) (found frontendSecrets, err error) {
	if found.root, err = findRootKey(find, dir); err != nil {
		return found, err
	}
	master, err := find(secret.MasterKey, dir)
	if err != nil {
		return found, err
	}
	previous, previousErr := optionalSecret(secret.Find(secret.PreviousMasterKey, dir))
	found.metricsToken, err = optionalSecret(find(secret.MetricsToken, dir))
	found.objects = node.Secrets{
		AccessKey: found.root.access.Value, SecretKey: found.root.secret.Value, MasterKey: master.Value, PreviousMasterKey: previous,
	}
	return found, errors.Join(previousErr, err)
}

// optionalSecret returns the value of a secret, which is empty if it is not set.
func optionalSecret(found secret.Secret, err error) (string, error) {
	if errors.Is(err, secret.ErrNotSet) {
		return "", nil
	}
	return found.Value, err
}
