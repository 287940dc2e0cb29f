package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const worldPackage = "github.com/flatstore/flatstore/tests/simulation/world"

// goCommand runs the go command, and returns its standard output.
func goCommand(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, complaints.String())
	}
	return strings.TrimSpace(string(out)), nil
}

func moduleRoot(ctx context.Context) (string, error) {
	return goCommand(ctx, "list", "-m", "-f", "{{.Dir}}")
}

// build compiles the world's test into dir. Edits and the addition to the runtime
// go in through an overlay, so that no file of the source or of Go is changed.
func build(ctx context.Context, dir string, race bool, edits []edit) (binary string, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	root, err := moduleRoot(ctx)
	if err != nil {
		return "", err
	}
	goRoot, err := goCommand(ctx, "env", "GOROOT")
	if err != nil {
		return "", err
	}
	files := map[string]string{
		filepath.Join(goRoot, "src", "runtime", "durable_mutex.go"): filepath.Join(root, "tests", "simulation", "testdata", "durable_mutex.go"),
	}
	edited, err := applyEdits(root, edits)
	if err != nil {
		return "", err
	}
	for path, text := range edited {
		files[path] = filepath.Join(dir, fmt.Sprint(len(files), ".go"))
		if err := os.WriteFile(files[path], []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	overlay, err := json.Marshal(map[string]any{"Replace": files})
	if err != nil {
		return "", err
	}
	overlayPath, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "world.test")
	if err := os.WriteFile(overlayPath, overlay, 0o600); err != nil {
		return "", err
	}
	_, err = goCommand(ctx, "test", "-c", "-vet=off", "-tags", "simulation", fmt.Sprint("-race=", race), "-overlay", overlayPath, "-o", binary, worldPackage)
	return binary, err
}
