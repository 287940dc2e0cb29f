//go:build simulation

package world

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/tests/simulation/report"
)

var seed = flag.Uint64("seed", 1, "the seed to run")

// TestSeed is started by the simulation command, which builds it with the runtime that it needs.
// It writes the trace to standard error, and the report to standard output.
func TestSeed(t *testing.T) {
	dir := t.TempDir()
	var result Result
	leaked := runInBubble(t, func() { result = Run(*seed, dir, os.Stderr) })
	if leaked != nil && (result.Tidy || result.Counts == nil) {
		result.Failure = fmt.Sprintf("%v\n%s", leaked, goroutines())
	}
	encoded, err := json.Marshal(result.Run)
	if err != nil {
		t.Fatal(err)
	}
	fmt.Printf("%s%s\n", report.Prefix, encoded)
	if result.Failure != "" {
		t.Fail()
	}
}

// runInBubble returns the panic with which synctest reports goroutines that will never end.
func runInBubble(t *testing.T, run func()) (leaked any) {
	defer func() { leaked = recover() }()
	synctest.Test(t, func(*testing.T) { run() })
	return nil
}
