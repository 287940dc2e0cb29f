package tests

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestFlatsort(t *testing.T) {
	rig := startSortRig(t, "--disks", "2")
	t.Run("fails cleanly", func(t *testing.T) { testSortFailures(t, rig.in(t)) })
	t.Run("refuses", func(t *testing.T) { testSortRefusals(rig.in(t)) })
	for name, c := range map[string]struct {
		gen, sort string
		spills    bool
	}{
		"uniform":                 {gen: "--size 20MB", sort: "--workers 3 --uniform"},
		"equal":                   {gen: "--size 10MB --keys equal --text", sort: "--workers 2 --static"},
		"empty":                   {gen: "--records 0", sort: "--workers 2"},
		"skewed, in small memory": {gen: "--size 68MB --keys skewed", sort: "--workers 2 --memory 17MB", spills: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.in(t)
			input := r.run(strings.Fields(fmt.Sprint("gen --seed ", seeded.Seed(t), " ", c.gen))...)
			head := start(t, r.command(slices.Concat([]string{"sort"}, input, strings.Fields(c.sort))...))
			outputs := r.await(head)
			if spilled := !strings.Contains(head.stderr.String(), "spilled 0 B"); spilled != c.spills {
				t.Errorf("spilled: %v", spilled)
			}
			var unsorted, got bytes.Buffer
			r.copyBlobs(&unsorted, input...)
			r.copyBlobs(&got, outputs...)
			if want := slices.SortedFunc(slices.Chunk(unsorted.Bytes(), 100), bytes.Compare); !bytes.Equal(got.Bytes(), bytes.Join(want, nil)) {
				t.Errorf("the output's %d bytes are not the %d records in order", got.Len(), len(want))
			}
			r.run(slices.Concat([]string{"validate"}, input, outputs)...)
		})
	}
}

func (r sortRig) expectFailure(p *process, complaint string) {
	r.t.Helper()
	if exit := p.wait(); exit != 1 || p.stdout.String() != "" || !strings.Contains(p.stderr.String(), complaint) {
		r.t.Errorf("%v: exit %d, printed %q and %q; want a complaint of %q", p.cmd.Args[1:], exit, p.stdout.String(), p.stderr.String(), complaint)
	}
}

func testSortRefusals(r sortRig) {
	input := r.run("gen", "--records", "1001", "--record-size", "50")[0]
	for command, complaint := range map[string]string{
		"sort INPUT": "not a whole number of records",
		"sort INPUT --record-size 50 --memory 1MB":  "needs at least 16 MiB",
		"sort INPUT --record-size 5":                "key of a 5-byte record",
		"sort INPUT --workers 0":                    "--workers must be",
		"sort INPUT --workers 1 --remote-workers=,": "not both",
		"validate INPUT INPUT --record-size 50":     "out of order",
		"gen --records 1 --keys odd":                "keys must be",
		"gen":                                       "give --records or --size",
		"worker --listen=":                          "--listen",
	} {
		r.expectFailure(start(r.t, r.command(strings.Fields(strings.ReplaceAll(command, "INPUT", input))...)), complaint)
	}
}

// testSortFailures needs a server that holds nothing yet.
func testSortFailures(t *testing.T, r sortRig) {
	const inputBytes, replicas, slackBytes = 30_000_000, 2, 1 << 20
	input := r.run("gen", "--size", fmt.Sprint(inputBytes))[0]
	awaitSpace := func(what string, holds func(beyondInput int64) bool) {
		eventually(t, what, func() bool {
			var used int64
			for _, disk := range r.server.status().Disks {
				used += disk.UsedBytes - disk.BackupBytes
			}
			return holds(used - replicas*inputBytes)
		})
	}
	_, survivor := r.startWorker()
	for name, strike := range map[string]func(head, worker *process, address string){
		"a killed worker": func(head, worker *process, address string) {
			worker.kill()
			r.expectFailure(head, "worker 2 at "+address+": lost contact")
		},
		"an interrupt": func(head, _ *process, _ string) {
			head.signal(syscall.SIGINT)
			r.expectFailure(head, "interrupt")
		},
		"a killed head": func(head, _ *process, _ string) { head.kill() },
	} {
		t.Log(name)
		worker, address := r.startWorker()
		address = chokeAfter(t, 6<<20, address)
		head := start(t, r.command("sort", input, "--remote-workers", survivor+","+address, "--memory", "16MiB", "--static"))
		awaitSpace("the workers have written something", func(bytes int64) bool { return bytes > slackBytes })
		strike(head, worker, address)
		awaitSpace("only the input is left", func(bytes int64) bool { return bytes < slackBytes })
		worker.kill()
	}
	r.run(append([]string{"validate", input}, r.run("sort", input, "--remote-workers", survivor)...)...)
}
