package tests

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// putSamples stores objects from one block to more than a tract.
func putSamples(c client) map[string][]byte {
	c.t.Helper()
	samples := map[string][]byte{}
	for i, size := range []int{4096, 5000, 70_000, 1 << 20, 3 << 20, 9 << 20} {
		key := fmt.Sprint("sample-", size)
		samples[key] = seeded.Bytes(uint64(i), size)
		must(c.t, c.put(c.t.Context(), key, samples[key]))
	}
	return samples
}

// scribble writes noise over the blocks of a disk file that hold the samples,
// from a given byte of each on. It finds them by their content.
func scribble(t *testing.T, path string, samples map[string][]byte, from int) {
	t.Helper()
	const block = 4096
	starts := map[[32]byte]bool{}
	for _, data := range samples {
		for at := from; at+32 <= len(data); at += block {
			starts[[32]byte(data[at:])] = true
		}
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	info, err := file.Stat()
	must(t, err)
	hits, noise, head := 0, seeded.Bytes(99, block), make([]byte, 32)
	for at := int64(0); at < info.Size(); at += block {
		_, err := file.ReadAt(head, at)
		must(t, err)
		if starts[[32]byte(head)] {
			_, err := file.WriteAt(noise, at)
			must(t, err)
			hits++
		}
	}
	must(t, file.Sync())
	if hits < len(starts) {
		t.Fatalf("found %d blocks of %d", hits, len(starts))
	}
}

func diskFile(dir string, n int) string { return filepath.Join(dir, "disks", fmt.Sprint(n, ".disk")) }

func TestNoiseOverOneOfThreeDisksChangesNoGet(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	c := s.withBucket()
	samples := putSamples(c)

	// Each disk in turn, so that all that is read in the end has been repaired once.
	for disk := range 3 {
		scribble(t, diskFile(dir, disk), samples, 0)
		if report := s.check(); report.AtRisk != int64(len(samples)) || report.Lost != 0 {
			t.Fatalf("disk %d: %+v", disk, report.CheckTotals)
		}
		for key, data := range samples {
			c.expect(key, data)
		}
		if report := s.check("--repair"); report.AtRisk+report.Lost != 0 {
			t.Fatalf("disk %d: %+v", disk, report)
		}
		s.expectClean()
	}
}

func TestReadingRepairsTheCopiesThatItMeets(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	c := s.withBucket()
	samples := map[string][]byte{}
	for i := range uint64(60) {
		samples[fmt.Sprint(i)] = seeded.Bytes(i, 4096)
		must(t, c.put(t.Context(), fmt.Sprint(i), samples[fmt.Sprint(i)]))
	}
	s.stop()
	scribble(t, diskFile(dir, 0), samples, 0)
	// Reads keep to the disks that have been fastest, so it may take several rounds to meet the damaged one.
	s = serve(t, dir, "--cache", "0")
	eventually(t, "a copy is repaired", func() bool {
		for key, data := range samples {
			s.client().expect(key, data)
		}
		return s.check().AtRisk < int64(len(samples))
	})
}

func TestNoiseOverTheOnlyCopyGivesErrorsAndNoWrongBytes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--cache", "0")
	c := s.withBucket()
	samples := putSamples(c)
	// First where the response has begun, then from the start.
	for _, from := range []int{2 << 20, 0} {
		damaged := map[string][]byte{}
		for key, data := range samples {
			if len(data) > from {
				damaged[key] = data[:min(len(data), from+2<<20)]
			}
		}
		scribble(t, diskFile(dir, 0), damaged, from)
		for key := range damaged {
			got, err := c.get(t.Context(), key)
			if err == nil || !bytes.HasPrefix(samples[key], got) || (from == 0 && errorCode(err) != "InternalError") {
				t.Fatalf("GET %s: %d bytes, %v", key, len(got), err)
			}
		}
		stdout, _, status := s.command("check", "--repair")
		if status == 0 || strings.Count(stdout, "lost      s3://test/sample-") != len(damaged) {
			t.Fatalf("check: exit %d\n%s", status, stdout)
		}
	}
}

func TestAMissingDiskIsNotCreatedAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	samples := putSamples(s.withBucket())
	s.stop()
	path := diskFile(dir, 1)
	must(t, os.Rename(path, path+".aside"))

	s = serve(t, dir, "--disks", "3")
	if status := s.status(); status.Health != "degraded" || status.Disks[1].State != "away" || status.RowsDegraded == 0 {
		t.Fatalf("%+v", status)
	}
	for key, data := range samples {
		s.client().expect(key, data)
	}
	s.stop()
	if _, err := os.Stat(path); !os.IsNotExist(err) {
		t.Fatalf("the disk's path: %v", err)
	}

	// Disks are known by what is on them, wherever they turn up.
	must(t, os.Rename(diskFile(dir, 0), path))
	must(t, os.Rename(path+".aside", diskFile(dir, 0)))
	s = serve(t, dir)
	eventually(t, "it is healthy", func() bool { return s.status().Health == "ok" })
	s.expectClean()
}

func TestADiskMayBeGivenByAnotherName(t *testing.T) {
	t.Parallel()
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "by-id")
	s := serve(t, dir)
	samples := collection(putSamples(s.withBucket()))
	s.stop()
	must(t, os.Symlink(diskFile(dir, 0), link))
	for _, flags := range [][]string{{"--disk", link}, nil} {
		s = serve(t, dir, flags...)
		if disks := s.settle(1).Disks; len(disks) != 1 || disks[0].Path != link {
			t.Fatalf("%+v", disks)
		}
		samples.expect(s.client())
		s.stop()
	}
}

func TestARuinedDiskDoesNotKeepTheOthersFromServing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	samples := putSamples(s.withBucket())
	s.stop()
	noise := seeded.Bytes(7, 8<<20)
	must(t, os.WriteFile(diskFile(dir, 2), noise, 0o600))

	s = serve(t, dir)
	for key, data := range samples {
		s.client().expect(key, data)
	}
	must(t, s.client().put(t.Context(), "new", make([]byte, 5000)))
	if after, err := os.ReadFile(diskFile(dir, 2)); err != nil || !bytes.Equal(after, noise) {
		t.Fatalf("the disk was written to: %v", err)
	}
}

func TestADiskWithADamagedJournalIsRefilled(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serve(t, dir, "--disks", "3")
	putSamples(s.withBucket())
	s.stop()
	// Everything after the two superblocks.
	image, err := os.ReadFile(diskFile(dir, 0))
	must(t, err)
	const journalStart = 1 << 20
	copy(image[journalStart:], seeded.Bytes(7, len(image)))
	must(t, os.WriteFile(diskFile(dir, 0), image, 0o600))

	s = serve(t, dir)
	s.await("it has been refilled", func(status admin.Status) bool { return status.Health == admin.HealthOK && copiedBytes(status) > 0 })
	s.expectClean()
}
