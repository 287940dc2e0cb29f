package tests

import (
	"slices"
	"strings"
	"testing"
)

func TestMemoryThatCannotWorkIsRefused(t *testing.T) {
	t.Parallel()
	meta := freeAddress(t)
	for want, args := range map[string][]string{
		"--memory is too low: this server needs at least": serveArgs(t.TempDir(), "--memory", "64MiB"),
		"--cache 200 MiB does not fit":                    serveArgs(t.TempDir(), "--memory", "256MiB", "--cache", "200MiB"),
		"--resize-memory 1.0 GiB does not fit":            {"gateway", "--meta", meta, "--memory", "1GiB", "--resize-memory", "1GiB"},
		"and may have 20 MiB":                             {"tractserver", "--disk", t.TempDir() + "/disk", "--listen", meta, "--meta", meta, "--memory", "20MiB"},
		"and may have 0 MiB":                              {"metaserver", "--data", t.TempDir(), "--listen", meta, "--memory", "0"},
	} {
		if _, stderr, exit := run(t, flatstore(args...)); exit != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%v: exit %d: %s", args, exit, stderr)
		}
	}
}

func TestEveryServerWorksInLittleMemoryAndLogsItsPlan(t *testing.T) {
	t.Parallel()
	little := []string{"--memory", "160MiB"}
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1, metaFlags: little, tractFlags: little, gatewayFlags: little})
	client := c.withBucket()
	for key, data := range putSamples(client) {
		client.expect(key, data)
	}
	for _, p := range []*process{c.process, c.metaservers[0].process, c.tractservers[0].process} {
		if !slices.ContainsFunc(strings.Split(p.stderr.String(), "\n"), func(line string) bool {
			return strings.Contains(line, "160 MiB") && strings.Contains(line, "go_heap")
		}) {
			t.Errorf("%s has not logged its plan", p.cmd.Args[1])
		}
	}
}
