//go:build clients

package tests

import (
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// output runs a command in a directory, and returns what it printed. It must succeed.
func output(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	stdout, stderr, exit := run(t, cmd)
	if exit != 0 {
		t.Fatalf("%s %v: exit %d: %s%s", name, args, exit, stdout, stderr)
	}
	return strings.TrimSpace(stdout + stderr)
}

func onlyMatch(t *testing.T, dir, pattern string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(found) != 1 {
		t.Fatalf("%s in %s matches %v, %v", pattern, dir, found, err)
	}
	return found[0]
}

func textOf(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

func TestInstalledReleasesServeAnUnchangedClient(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("make dist needs Linux")
	}
	t.Parallel()
	dist := t.TempDir()
	output(t, "..", "make", "dist", "DIST="+dist, "PLATFORMS=linux/"+runtime.GOARCH, "FORMATS=archive deb")
	if sums := output(t, dist, "sha256sum", "-c", "SHA256SUMS"); strings.Count(sums, ": OK") != 2 {
		t.Fatal(sums)
	}

	t.Run("archive", func(t *testing.T) {
		into := t.TempDir()
		output(t, into, "tar", "-xf", onlyMatch(t, dist, "*.tar.gz"))
		root := onlyMatch(t, into, "*")
		for _, name := range []string{"LICENSE", "LICENSE-dependencies", "README.md", "docs/guides/deployment.md", "deploy/nginx.conf", "completions/flatstore.zsh"} {
			onlyMatch(t, root, name)
		}
		if want := "flatstore-" + releaseIn(t, root) + "-linux-" + runtime.GOARCH; filepath.Base(root) != want {
			t.Errorf("the archive holds %s, want %s", filepath.Base(root), want)
		}
		expectToServeAWSCLI(t, root, "./flatstore", "serve")
	})

	t.Run("deb", func(t *testing.T) {
		deb, root := onlyMatch(t, dist, "*.deb"), t.TempDir()
		output(t, root, "dpkg-deb", "--raw-extract", deb, ".")
		output(t, root, "md5sum", "-c", "DEBIAN/md5sums")
		onlyMatch(t, root, strings.TrimSpace(textOf(t, root, "DEBIAN/conffiles")))
		// Else apt would take a release for older than its own pre-releases.
		release, _, isPrerelease := strings.Cut(releaseIn(t, filepath.Join(root, "usr/bin")), "-")
		output(t, root, "dpkg", "--compare-versions", output(t, root, "dpkg-deb", "--field", deb, "Version"),
			map[bool]string{true: "lt", false: "eq"}[isPrerelease], release)

		expectSoundUnit(t, root, "flatstore@.service", "flatstore@gateway.service")
		expectToServeAWSCLI(t, root, expectSoundUnit(t, root, "flatstore.service", "flatstore.service")...)
	})
}

// releaseIn checks that a directory has both programs, static, and returns their version as file names have it.
func releaseIn(t *testing.T, dir string) string {
	t.Helper()
	for _, name := range []string{"flatstore", "flatsort"} {
		program, err := elf.Open(filepath.Join(dir, name))
		must(t, err)
		if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("%s is linked dynamically", name)
		}
		must(t, program.Close())
	}
	var build struct{ Version string }
	must(t, json.Unmarshal([]byte(output(t, dir, "./flatstore", "version", "--json")), &build))
	if build.Version == "(devel)" {
		return "0.0.0-devel"
	}
	return strings.TrimPrefix(build.Version, "v")
}

// expectSoundUnit has systemd judge a unit of the package unpacked at root, and returns the command that it runs.
func expectSoundUnit(t *testing.T, root, file, instance string) []string {
	t.Helper()
	text := strings.Replace(textOf(t, root, "lib/systemd/system", file), "ExecStart=", "ExecStart="+root, 1)
	unit := filepath.Join(t.TempDir(), instance)
	must(t, os.WriteFile(unit, []byte(text), 0o644))
	// It only warns of a misspelt setting, and may warn of this machine's own units too.
	if warnings := output(t, root, "systemd-analyze", "verify", unit); strings.Contains(warnings, instance) {
		t.Error(warnings)
	}
	// The scale runs from 0 to 100, and a service with no confinement has 96.
	output(t, root, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
	_, command, _ := strings.Cut(text, "ExecStart=")
	command, _, _ = strings.Cut(command, "\n")
	return strings.Fields(command)
}

// expectToServeAWSCLI gives the server its settings as systemd does, in the environment.
func expectToServeAWSCLI(t *testing.T, dir string, command ...string) {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, flatstore().Env
	cmd.Env = append(cmd.Env, "FLATSTORE_DATA="+t.TempDir(), "FLATSTORE_LISTEN=127.0.0.1:0", "FLATSTORE_ADMIN=127.0.0.1:0")
	s := startServer(t, cmd)
	s.withBucket()
	s.aws("s3", "cp", "../LICENSE", "s3://test/licence")
	if got := s.aws("s3", "cp", "s3://test/licence", "-"); got != textOf(t, "../LICENSE") {
		t.Fatalf("got back %.100q", got)
	}
	s.stop()
}

// exampleSetting is what package fds's examples leave to their reader.
const exampleSetting = `package fds_test

import "github.com/flatstore/flatstore/fds"

var config = fds.Config{Meta: %#v, Secret: %q}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
`

func TestInstalledLibraryRunsItsExamplesInAnotherModule(t *testing.T) {
	t.Parallel()
	c, module := blobCluster(t, 3), t.TempDir()
	checkout, err := filepath.Abs("..")
	must(t, err)
	examples := textOf(t, checkout, "fds/example_test.go")
	for name, text := range map[string]string{
		// With the same versions of everything, little is compiled again.
		"go.mod":          textOf(t, checkout, "go.mod"),
		"go.sum":          textOf(t, checkout, "go.sum"),
		"example_test.go": examples,
		"setting_test.go": fmt.Sprintf(exampleSetting, c.meta, clusterSecret),
	} {
		must(t, os.WriteFile(filepath.Join(module, name), []byte(text), 0o600))
	}
	const ours = "github.com/flatstore/flatstore"
	output(t, module, "go", "mod", "edit", "-module", "example.com/user", "-require", ours+"@v0.0.0", "-replace", ours+"="+checkout)
	log := output(t, module, "go", "test", "-vet=off", "-count=1", "-v")
	if passed := strings.Count(log, "--- PASS: Example"); passed == 0 || passed != strings.Count(examples, "\nfunc Example") {
		t.Fatal(log)
	}
}
