package main

import (
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/tests/simulation/report"
)

// A summary adds the outcomes of many seeds up.
type summary struct {
	began     time.Time
	passed    int
	failed    []uint64
	simulated time.Duration
	// times counts how often each thing happened, and seeds in how many seeds it did.
	times, seeds report.Counts
}

func newSummary() *summary {
	return &summary{began: time.Now(), times: report.Counts{}, seeds: report.Counts{}}
}

func (s *summary) add(o outcome) {
	if o.Failure == "" {
		s.passed++
	} else {
		s.failed = append(s.failed, o.seed)
	}
	s.simulated += o.Simulated
	for section, counts := range o.Counts {
		for name, times := range counts {
			s.times.Add(section, name, times)
			s.seeds.Add(section, name, 1)
		}
	}
}

func (s *summary) print(out io.Writer) {
	for _, section := range report.Sections() {
		fmt.Fprintf(out, "\n%9s %6s  %s\n", "times", "seeds", section)
		for _, name := range slices.Sorted(maps.Keys(s.times[section])) {
			fmt.Fprintf(out, "%9d %6d  %s\n", s.times[section][name], s.seeds[section][name], name)
		}
	}
	fmt.Fprintf(out, "\nSimulated %v in %v.\n", s.simulated.Round(time.Second), time.Since(s.began).Round(time.Second))
	fmt.Fprintf(out, "%d passed, %d failed\n", s.passed, len(s.failed))
}

// printFailure shows what the simulation did to the cluster, and the last that the servers logged. The file has everything.
func printFailure(out io.Writer, o outcome, dir string) error {
	const lastLines, longestFailure = 25, 4000
	path := filepath.Join(dir, fmt.Sprintf("flatstore-seed-%d.txt", o.seed))
	if err := os.WriteFile(path, fmt.Appendf(o.trace, "\n%s\n", o.Failure), 0o600); err != nil {
		return err
	}
	fmt.Fprintf(out, "\n--- seed %d has failed\n", o.seed)
	lines := strings.Split(strings.TrimSpace(string(o.trace)), "\n")
	for i, line := range lines {
		if strings.Contains(line, "  === ") || i >= len(lines)-lastLines {
			fmt.Fprintf(out, "    %.300s\n", line)
		}
	}
	fmt.Fprintf(out, "FAILED seed %d: %.*s\nThe whole trace is in %s. To run it again: make simulate SEEDS=1 FIRST_SEED=%[1]d\n", o.seed, longestFailure, o.Failure, path)
	return nil
}
