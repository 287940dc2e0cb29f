package main

import (
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// TestAFewSeeds uses the race detector if this test has it, and so shares the packages that were compiled for the others.
func TestAFewSeeds(t *testing.T) {
	build, _ := debug.ReadBuildInfo()
	race := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	var out strings.Builder
	err := run(t.Context(), options{seeds: 4, firstSeed: 1, workers: runtime.GOMAXPROCS(0), race: race, traceDir: t.ArtifactDir()}, &out)
	if err != nil || !strings.Contains(out.String(), "4 passed, 0 failed") {
		t.Fatalf("%v\n%s", err, out.String())
	}
}

func TestEveryBreakCanStillBePlanted(t *testing.T) {
	root, err := moduleRoot(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, planted := range plantedBreaks() {
		if _, err := applyEdits(root, planted.edits); err != nil {
			t.Errorf("%s: %v", planted.name, err)
		}
	}
}
