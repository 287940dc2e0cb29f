package certs_test

import (
	"bytes"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/flatstore/flatstore/internal/base/certs"
	"github.com/flatstore/flatstore/internal/base/certs/certstest"
)

func TestOldPairStaysUntilTheNewOneIsWhole(t *testing.T) {
	dir := t.TempDir()
	certFile, keyFile := filepath.Join(dir, "cert"), filepath.Join(dir, "key")
	old := certstest.Write(t, certFile, keyFile)
	core, logs := observer.New(zap.WarnLevel)
	pair, err := certs.Load(certFile, keyFile, zap.New(core))
	if err != nil {
		t.Fatal(err)
	}
	next := certstest.Write(t, certFile+".new", keyFile+".new")
	chain, _ := os.ReadFile(certFile + ".new")
	key, _ := os.ReadFile(keyFile + ".new")

	for _, step := range []struct {
		name     string
		change   func() error
		want     *x509.Certificate
		warnings int
	}{
		{"nothing changed", func() error { return nil }, old, 0},
		{"no certificate", func() error { return os.Remove(certFile) }, old, 1},
		{"half a certificate", func() error { return os.WriteFile(certFile, chain[:200], 0o600) }, old, 1},
		{"the old key", func() error { return os.WriteFile(certFile, chain, 0o600) }, old, 1},
		{"half an issuer", func() error {
			return errors.Join(os.WriteFile(keyFile, key, 0o600), os.WriteFile(certFile, slices.Concat(chain, chain[:200]), 0o600))
		}, old, 1},
		{"both whole", func() error { return os.WriteFile(certFile, chain, 0o600) }, next, 0},
	} {
		if err := step.change(); err != nil {
			t.Fatal(err)
		}
		for range 3 {
			if got, err := pair.TLSConfig().GetCertificate(nil); err != nil || !got.Leaf.Equal(step.want) {
				t.Fatalf("%s: got the wrong certificate, or %v", step.name, err)
			}
		}
		if got := len(logs.TakeAll()); got != step.warnings {
			t.Errorf("%s: %d warnings, want %d", step.name, got, step.warnings)
		}
	}
}

func TestLoadNamesTheFileThatItCannotUse(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing.pem")
	if _, err := certs.Load(missing, missing, zap.NewNop()); !errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), missing) {
		t.Fatalf("got %v", err)
	}
}

func TestAPastedPairLoads(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	certstest.Write(t, cert, key)
	for _, path := range []string{cert, key} {
		text, err := os.ReadFile(path)
		if err == nil {
			err = os.WriteFile(path, append([]byte("\ufeff  "), bytes.ReplaceAll(text, []byte("\n"), []byte(" \r\n  "))...), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if _, err := certs.Load(cert, key, zap.NewNop()); err != nil {
		t.Fatal(err)
	}
}
