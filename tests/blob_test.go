package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

const chosenGUID = "00112233445566778899aabbccddeeff"

func serveBlobs(t testing.TB, flags ...string) (*server, blobs) {
	t.Helper()
	address := freeAddress(t)
	return serve(t, t.TempDir(), append(flags, "--cluster-listen", address)...), blobs{t, []string{address}}
}

func TestBlobCommands(t *testing.T) {
	t.Parallel()
	_, b := serveBlobs(t, "--disks", "2")
	data, file := seeded.Bytes(1, fds.TractBytes+12345), filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, data, 0o600))

	if got := b.run(nil, "put", file, "--guid", chosenGUID); got != chosenGUID+"\n" {
		t.Fatalf("put printed %q", got)
	}
	b.expectRefusal("another --guid", "put", file, "--guid", chosenGUID)
	b.run([]byte("more"), "append", chosenGUID, "-")
	b.run(nil, "append", chosenGUID, "-")
	b.run(nil, "append", chosenGUID, file)
	guid, err := fds.ParseGUID(chosenGUID)
	must(t, err)
	b.expect(guid, slices.Concat(data, []byte("more"), data))

	var stat map[string]any
	must(t, json.Unmarshal([]byte(b.run(nil, "stat", chosenGUID, "--json")), &stat))
	if stat["guid"] != chosenGUID || stat["bytes"] != float64(2*len(data)+4) || stat["tracts"] != 3.0 || stat["replicas"] != 2.0 {
		t.Errorf("stat: %v", stat)
	}
	b.expect(b.put(nil), nil)

	b.run(nil, "rm", chosenGUID)
	for _, args := range [][]string{{"get", chosenGUID}, {"stat", chosenGUID}, {"rm", chosenGUID}, {"append", chosenGUID, file}} {
		b.expectRefusal(fds.ErrNotExist.Error(), args...)
	}
	b.expectRefusal("lower --replicas", "put", file, "--replicas", "3")
	b.expectRefusal("at least 1", "put", file, "--replicas", "0")
	b.expectRefusal("zeros", "put", file, "--guid", strings.Repeat("0", 32))
	b.expectRefusal("is a directory", "put", t.TempDir())
	b.expectRefusal("no such file", "put", file+"x")
	b.expectRefusal("32 hexadecimal digits", "get", "photo")
	b.expectRefusal("want GUID and FILE", "append", chosenGUID)
}

func TestBlobCommandsFindTheSecretOfAServeAndSayWhatIsMissing(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), freeAddress(t)
	command := func(env []string, args ...string) *exec.Cmd {
		cmd := exec.Command(binary, args...)
		cmd.Env = cleanEnvironment(env...)
		return cmd
	}
	startServer(t, command(nil, "serve", "--data", dir, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--cluster-listen", address))
	if _, stderr, exit := run(t, command(nil, "blob", "put", "-", "--data", dir, "--meta", address)); exit != 0 {
		t.Fatal(stderr)
	}
	for want, cmd := range map[string]*exec.Cmd{
		"--cluster-listen": command(nil, "blob", "put", "-", "--data", dir),
		"has no secret":    command(nil, "blob", "put", "-", "--data", t.TempDir(), "--meta", address),
		"does not match":   command([]string{"FLATSTORE_CLUSTER_SECRET=" + clusterSecret}, "blob", "put", "-", "--meta", address),
	} {
		if _, stderr, exit := run(t, cmd); exit != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%v: exit %d, want %q: %s", cmd.Args[1:], exit, want, stderr)
		}
	}
}

func TestAPutThatIsInterruptedOrRunsOutOfRoomLeavesNoBlob(t *testing.T) {
	t.Parallel()
	s, b := serveBlobs(t, "--disk-size", "128MiB", "--scrub-interval", "1s")
	stdin, feed, err := os.Pipe()
	must(t, err)
	defer feed.Close()
	cmd := flatstore("blob", "put", "-", "--guid", chosenGUID, "--meta", b.meta[0])
	cmd.Stdin = stdin
	put := start(t, cmd)
	must(t, stdin.Close())
	_, err = io.CopyN(feed, seeded.Stream(1), 2*fds.TractBytes+1)
	must(t, err)
	eventually(t, "some is on disk", func() bool { return s.status().Hot.PhysicalBytes >= fds.TractBytes })
	put.signal(syscall.SIGINT)
	if put.wait() != 1 || put.stdout.String() != "" {
		t.Fatalf("the put printed %q", put.stdout.String())
	}
	b.expectRefusal(fds.ErrNotExist.Error(), "stat", chosenGUID)

	b.expectRefusal("nothing was stored", "put", "/dev/zero", "--guid", chosenGUID)
	b.expectRefusal(fds.ErrNotExist.Error(), "stat", chosenGUID)
	eventually(t, "the space is back", func() bool { return s.status().Hot.PhysicalBytes < 1<<20 })
}

func TestAppendsFromSeveralProcessesStayWhole(t *testing.T) {
	t.Parallel()
	_, b := serveBlobs(t)
	guid := b.put(nil)
	var records []string
	var appends []*process
	for i := range 6 {
		records = append(records, strings.Repeat(fmt.Sprint(i), 1+i*i*100_000)+"\n")
		appends = append(appends, b.start([]byte(records[i]), "append", guid.String(), "-"))
	}
	for _, p := range appends {
		if p.wait() != 0 {
			t.Fatal("an append failed")
		}
	}
	if got := slices.Sorted(strings.Lines(b.run(nil, "get", guid.String()))); !slices.Equal(got, records) {
		t.Errorf("the blob has %d lines, which are not the records", len(got))
	}
}

func TestS3sSweeperAndCheckLeaveBlobsAlone(t *testing.T) {
	t.Parallel()
	s, b := serveBlobs(t, "--disks", "2", "--orphan-age", "1s")
	data := seeded.Bytes(1, 100_000)
	// If these were S3's, they would have been born in the first epoch, or in the last.
	guids := []fds.GUID{
		b.put(data), b.put(data, "--replicas", "1"),
		b.put(data, "--guid", strings.Repeat("0", 31)+"1"), b.put(data, "--guid", strings.Repeat("f", 32)),
	}
	objects, before := putCollection(s.withBucket(), "object", 2, 5000), s.status().Hot.PhysicalBytes

	// An upload that outlives the orphan age shows when a sweep has been.
	body, _ := beginPut(s.client(), "orphan", 100<<20)
	defer body.Close()
	_, err := body.Write(make([]byte, fds.TractBytes+1<<20))
	must(t, err)
	eventually(t, "the orphan is swept", func() bool {
		return strings.Contains(s.stderr.String(), "swept the remains") && s.status().Hot.PhysicalBytes <= before
	})
	for _, guid := range guids {
		b.expect(guid, data)
	}
	objects.expect(s.client())
	if report := s.check(); report.Objects != 2 || len(report.Problems) > 0 {
		t.Errorf("check: %+v", report)
	}
}
