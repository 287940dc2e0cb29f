package main

import (
	"runtime"
	"strings"
	"testing"
)

func TestAFewSeeds(t *testing.T) {
	var out strings.Builder
	err := run(t.Context(), options{seeds: 4, firstSeed: 1, workers: runtime.GOMAXPROCS(0), traceDir: t.ArtifactDir()}, &out)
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
