package tests

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dustin/go-humanize"
)

// generateForBenchmark writes FLATSTORE_TEST_SORT_SIZE bytes of lines.
func (r sortRig) generateForBenchmark() (guid string, bytes uint64) {
	bytes, err := humanize.ParseBytes(cmp.Or(os.Getenv("FLATSTORE_TEST_SORT_SIZE"), "4GB"))
	must(r.t, err)
	return r.run("gen", "--text", "--size", fmt.Sprint(bytes))[0], bytes
}

// timed runs a command, and also returns the peak memory of its largest process.
func (r sortRig) timed(cmd *exec.Cmd) (words []string, took time.Duration, peakMB float64) {
	began := time.Now()
	p := start(r.t, cmd)
	words, took = r.await(p), time.Since(began)
	peakMB = float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1e6
	if runtime.GOOS != "darwin" {
		peakMB *= 1024
	}
	return words, took, peakMB
}

// BenchmarkSortBesideGNU gives both sorts every core and the same memory, which flatsort's
// workers divide, and compares their outputs. The server runs on those cores too. GNU
// sort reads a cached file and does not flush what it writes; flatsort's output is durable.
func BenchmarkSortBesideGNU(b *testing.B) {
	if version, err := exec.Command("sort", "--version").Output(); err != nil || !strings.Contains(string(version), "GNU") {
		b.Skip("needs GNU sort")
	}
	rig, dir, cores := startSortRig(b), b.TempDir(), uint64(runtime.NumCPU())
	input, size := rig.generateForBenchmark()
	file, err := os.Create(filepath.Join(dir, "input"))
	must(b, err)
	defer file.Close()
	rig.copyBlobs(file, input)
	must(b, file.Sync())
	for _, c := range []struct {
		name   string
		memory uint64
	}{{"memory=double", 2 * size}, {"memory=quarter", size / 4}} {
		b.Run(c.name, func(b *testing.B) {
			r := rig.in(b)
			var ours, theirs time.Duration
			for b.Loop() {
				outputs, took, peakMB := r.timed(r.command("sort", input, "--workers", fmt.Sprint(cores), "--memory", fmt.Sprint(c.memory/cores)))
				ours += took
				b.ReportMetric(peakMB, "worker-peak-MB")
				got := crc32.NewIEEE()
				r.copyBlobs(got, outputs...)
				r.deleteBlobs(outputs...)

				sorted := filepath.Join(dir, "output")
				gnu := exec.Command("sort", fmt.Sprint("--parallel=", cores), "-S", fmt.Sprint(c.memory, "b"), "-T", dir, "-o", sorted, file.Name())
				gnu.Env = cleanEnvironment("LC_ALL=C")
				_, took, peakMB = r.timed(gnu)
				theirs += took
				b.ReportMetric(peakMB, "gnu-peak-MB")
				if got.Sum32() != checksumAndRemove(b, sorted) {
					b.Fatal("the outputs differ")
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours.Seconds()/float64(b.N), "flatsort-s")
			b.ReportMetric(theirs.Seconds()/float64(b.N), "gnu-s")
			b.ReportMetric(theirs.Seconds()/ours.Seconds(), "times-faster")
		})
	}
}

func checksumAndRemove(t testing.TB, path string) uint32 {
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	sum := crc32.NewIEEE()
	_, err = io.Copy(sum, file)
	must(t, err)
	must(t, os.Remove(path))
	return sum.Sum32()
}

// BenchmarkSortWithASlowWorker lets one of four workers run for a tenth of the time,
// and sorts with static and with dynamic allocation by turns.
func BenchmarkSortWithASlowWorker(b *testing.B) {
	const workers = 4
	r := startSortRig(b)
	input, size := r.generateForBenchmark()
	took := map[bool]time.Duration{}
	for b.Loop() {
		for _, static := range []bool{true, false} {
			var addresses []string
			var processes []*process
			for range workers {
				worker, address := r.startWorker()
				processes, addresses = append(processes, worker), append(addresses, address)
			}
			release := throttle(b.Context(), processes[0], 10*time.Millisecond, 90*time.Millisecond)
			outputs, spent, _ := r.timed(r.command("sort", input, "--remote-workers", strings.Join(addresses, ","),
				"--memory", fmt.Sprint(2*size/workers), fmt.Sprint("--static=", static)))
			took[static] += spent
			release()
			for _, worker := range processes {
				worker.stop()
			}
			r.run(append([]string{"validate", input}, outputs...)...)
			r.deleteBlobs(outputs...)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took[true].Seconds()/float64(b.N), "static-s")
	b.ReportMetric(took[false].Seconds()/float64(b.N), "dynamic-s")
	b.ReportMetric(100*(1-took[false].Seconds()/took[true].Seconds()), "%-saved")
}

// throttle stops and continues a process by turns, until it is released.
func throttle(ctx context.Context, p *process, running, stopped time.Duration) (release func()) {
	ctx, cancel := context.WithCancel(ctx)
	var cycle sync.WaitGroup
	cycle.Go(func() {
		for ctx.Err() == nil {
			p.signal(syscall.SIGSTOP)
			time.Sleep(stopped)
			p.signal(syscall.SIGCONT)
			time.Sleep(running)
		}
	})
	return func() {
		cancel()
		cycle.Wait()
	}
}
