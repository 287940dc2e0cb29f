package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// A plantedBreak is a bug that the simulation must be able to find.
type plantedBreak struct {
	name  string
	edits []edit
}

// An edit replaces text that stands exactly once in a file of the product.
type edit struct{ file, old, new string }

// applyEdits returns the new text of each file that the edits change, by its path.
func applyEdits(root string, edits []edit) (map[string]string, error) {
	texts := map[string]string{}
	for _, e := range edits {
		path := filepath.Join(root, e.file)
		if texts[path] == "" {
			text, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			texts[path] = string(text)
		}
		if count := strings.Count(texts[path], e.old); count != 1 {
			return nil, fmt.Errorf("%s has %q %d times, not once: bring breaks.go up to date", e.file, e.old, count)
		}
		texts[path] = strings.Replace(texts[path], e.old, e.new, 1)
	}
	return texts, nil
}

// findBreaks plants one break at a time, and runs seeds until one fails.
func findBreaks(ctx context.Context, o options, dir string, out io.Writer) error {
	wanted, err := regexp.Compile(o.breaks)
	if err != nil {
		return fmt.Errorf("-breaks: %w", err)
	}
	sound, err := build(ctx, filepath.Join(dir, "sound"), o.race, nil)
	if err != nil {
		return err
	}
	found, missed := 0, []string(nil)
	for _, planted := range plantedBreaks() {
		if !wanted.MatchString(planted.name) {
			continue
		}
		binary, err := build(ctx, dir, o.race, planted.edits)
		if err != nil {
			return fmt.Errorf("%s: %w", planted.name, err)
		}
		if finding, ok := firstFinding(ctx, binary, sound, o); ok {
			symptom, _, _ := strings.Cut(finding.Failure, "\n")
			fmt.Fprintf(out, "found by seed %3d: %s\n    %.250s\n", finding.seed, planted.name, symptom)
			found++
		} else {
			fmt.Fprintf(out, "NOT FOUND in %d seeds: %s\n", o.seeds, planted.name)
			missed = append(missed, planted.name)
		}
	}
	fmt.Fprintf(out, "%d passed, %d failed\n", found, len(missed))
	switch {
	case len(missed) > 0:
		return fmt.Errorf("these breaks were not found: %q", missed)
	case found == 0:
		return fmt.Errorf("-breaks: no break matches %q", o.breaks)
	}
	return ctx.Err()
}

// firstFinding returns a seed that fails with the break, and passes without it.
func firstFinding(ctx context.Context, broken, sound string, o options) (outcome, bool) {
	for next := range runSeeds(ctx, broken, o) {
		if next.Failure != "" && runSeed(ctx, sound, next.seed).Failure == "" {
			return next, true
		}
	}
	return outcome{}, false
}
