package raftkv

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// useStore opens the store in dir, commits to it, and closes it.
func useStore(t *testing.T, dir string) string {
	t.Helper()
	store := openStore(t, Config{Dir: dir}, defaultTuning())
	addOne(t, store)
	must(t, store.Close())
	return dir
}

func copyDirectory(t *testing.T, from string) string {
	t.Helper()
	to := t.TempDir()
	must(t, os.CopyFS(to, os.DirFS(from)))
	return to
}

func openError(config Config) error {
	store, err := Open(config)
	if err == nil {
		_ = store.Close()
	}
	return err
}

func TestDirectoryInUseIsRefused(t *testing.T) {
	config := Config{Dir: filepath.Join(t.TempDir(), "not", "there")}
	store := openStore(t, config, defaultTuning())
	expectError(t, openError(config), ErrInUse)
	must(t, store.Close())
	must(t, openError(config))
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, formatName), fmt.Appendf(nil, formatHeading+"anything", model.NewestFormat+1), 0o600))
	expectError(t, openError(Config{Dir: dir}), base.ErrNewerFormat)
	files, err := os.ReadDir(dir)
	must(t, err)
	expect(t, "files in the directory", len(files), 1)
}

func TestPartsThatDoNotBelongTogetherAreRefused(t *testing.T) {
	older := useStore(t, t.TempDir())
	current := useStore(t, useStore(t, copyDirectory(t, older)))
	foreign := useStore(t, useStore(t, useStore(t, t.TempDir())))
	blank := t.TempDir()
	must(t, os.Mkdir(filepath.Join(blank, stateName), 0o700))
	must(t, os.WriteFile(filepath.Join(blank, logName), nil, 0o600))
	must(t, os.WriteFile(filepath.Join(blank, formatName), nil, 0o600))

	for _, part := range []string{formatName, logName, stateName} {
		for kind, source := range map[string]string{"missing": "", "blank": blank, "foreign": foreign, "older": older} {
			if part == formatName && kind == "older" {
				continue // It never changes.
			}
			t.Run(kind+" "+part, func(t *testing.T) {
				dir := copyDirectory(t, current)
				must(t, os.RemoveAll(filepath.Join(dir, part)))
				if source != "" {
					must(t, os.Rename(filepath.Join(copyDirectory(t, source), part), filepath.Join(dir, part)))
				}
				for range 2 { // A refusal must not make the next attempt succeed.
					expectError(t, openError(Config{Dir: dir}), base.ErrCorrupt)
				}
			})
		}
	}
	expect(t, "the untouched store's counter", kvtest.Counter(t, openStore(t, Config{Dir: current}, defaultTuning()), "count"), 3)
}

func TestDamagedLogIsRefused(t *testing.T) {
	live := t.TempDir()
	store := openStore(t, Config{Dir: live}, defaultTuning())
	kvtest.Put(t, store, "key", "precious")
	must(t, store.log.deleteBefore(2)) // The entry goes to bbolt.
	for name, damage := range map[string]func([]byte) []byte{
		"entry":  func(log []byte) []byte { return bytes.ReplaceAll(log, []byte("precious"), []byte("Precious")) },
		"header": func(log []byte) []byte { return bytes.Repeat([]byte{0xa5}, len(log)) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyDirectory(t, live)
			log, err := os.ReadFile(filepath.Join(dir, logName))
			must(t, err)
			must(t, os.WriteFile(filepath.Join(dir, logName), damage(log), 0o600))
			expectError(t, openError(Config{Dir: dir}), base.ErrCorrupt)
		})
	}
}

func TestInterruptedCreationStartsAgain(t *testing.T) {
	dir := useStore(t, t.TempDir())
	must(t, os.Rename(filepath.Join(dir, formatName), filepath.Join(dir, creatingName)))
	must(t, os.Truncate(filepath.Join(dir, logName), 100))
	store := openStore(t, Config{Dir: useStore(t, dir)}, defaultTuning())
	expect(t, "the counter", kvtest.Counter(t, store, "count"), 1)
}

func TestContradictoryConfigsAreRefused(t *testing.T) {
	_, transport := raft.NewInmemTransport("a")
	peers := []Peer{{"a", "a"}, {"b", "b"}}
	for name, config := range map[string]Config{
		"no directory":        {},
		"another node's":      {Dir: useStore(t, t.TempDir()), NodeID: "b"},
		"peers, no transport": {Dir: t.TempDir(), NodeID: "a", Peers: peers},
		"not among its peers": {Dir: t.TempDir(), NodeID: "c", Peers: peers, Transport: transport},
		"joins and founds":    {Dir: t.TempDir(), NodeID: "a", Peers: peers, Transport: transport, Join: true},
		"joins without an ID": {Dir: t.TempDir(), Transport: transport, Join: true},
		"negative timeout":    {Dir: t.TempDir(), ElectionTimeout: -1},
	} {
		expect(t, name+" is refused", openError(config) != nil, true)
	}
}
