//go:build clients

package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

// tool returns a way to run a client, which has no settings but these and must succeed.
func tool(t *testing.T, name string, settings ...string) func(args ...string) string {
	home := t.TempDir()
	return func(args ...string) string {
		t.Helper()
		cmd := exec.Command(name, args...)
		cmd.Env = append([]string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "LC_ALL=C.UTF-8"}, settings...)
		stdout, stderr, exit := run(t, cmd)
		// They retry what fails, and say so.
		if log := strings.ToLower(stderr); exit != 0 || strings.Contains(log, "error") || strings.Contains(log, "retry") {
			t.Fatalf("%s %v: exit %d: %s%s", name, args, exit, stdout, stderr)
		}
		return stdout + stderr
	}
}

// A tree is a directory of files to back up.
type tree struct {
	t   *testing.T
	dir string
}

// newTree has awkward names, and a file that s3cmd and restic cut into several.
func newTree(t *testing.T) tree {
	files := tree{t, t.TempDir()}
	for name, size := range map[string]int{
		"empty": 0, "small": 20, "a b+c%20d.txt": 2000, "é*@;&=.txt": 70_000, "deep/er/photo.jpg": 1 << 20, "large": 20 << 20,
	} {
		files.write(name, size)
	}
	return files
}

func (f tree) write(name string, size int) {
	path := filepath.Join(f.dir, name)
	must(f.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(f.t, os.WriteFile(path, seeded.Bytes(uint64(size), size), 0o600))
}

// change removes a file, rewrites one and adds one.
func (f tree) change() {
	must(f.t, os.Remove(filepath.Join(f.dir, "deep/er/photo.jpg")))
	f.write("small", 21)
	f.write("deep/er/new", 3<<20)
}

func (f tree) expectCopyIn(dir string) {
	f.t.Helper()
	if stdout, stderr, exit := run(f.t, exec.Command("diff", "-rq", f.dir, dir)); exit != 0 {
		f.t.Fatal(stdout, stderr)
	}
}

func TestResticBacksUpPrunesChecksAndRestores(t *testing.T) {
	t.Parallel()
	s, files, restored := serve(t, t.TempDir()), newTree(t), t.TempDir()
	key := s.bucketKey()
	restic := tool(t, "restic", "RESTIC_REPOSITORY=s3:"+s.endpoint+"/"+bucket, "RESTIC_PASSWORD=password",
		"AWS_ACCESS_KEY_ID="+key.AccessKey, "AWS_SECRET_ACCESS_KEY="+key.SecretKey)
	restic("init")
	restic("backup", files.dir)
	files.change()
	restic("backup", files.dir)
	before := s.status().ObjectBytes
	restic("forget", "--keep-last", "1", "--prune", "--max-unused", "0")
	if after := s.status().ObjectBytes; after >= before {
		t.Errorf("pruning took the bucket from %d bytes to %d", before, after)
	}
	restic("check", "--read-data")
	restic("restore", "latest", "--target", restored)
	files.expectCopyIn(filepath.Join(restored, files.dir))
	s.expectClean()
}

func TestRcloneSyncsAndChecks(t *testing.T) {
	t.Parallel()
	s, files, copied := serve(t, t.TempDir()), newTree(t), t.TempDir()
	key := s.bucketKey()
	rclone := tool(t, "rclone", "RCLONE_S3_ENDPOINT="+s.endpoint,
		"RCLONE_S3_ACCESS_KEY_ID="+key.AccessKey, "RCLONE_S3_SECRET_ACCESS_KEY="+key.SecretKey)
	const first, second = ":s3:" + bucket + "/a", ":s3:" + bucket + "/b"
	rclone("sync", files.dir, first)
	files.change()
	rclone("sync", files.dir, first)
	if log := rclone("check", files.dir, first); !strings.Contains(log, "6 matching files") || strings.Contains(log, "could not be checked") {
		t.Fatal(log)
	}
	rclone("sync", first, second)
	rclone("sync", second, copied)
	files.expectCopyIn(copied)
	if buckets := rclone("lsf", ":s3:"); !strings.HasPrefix(buckets, bucket+"/\n") {
		t.Fatal(buckets)
	}
	s.expectClean()
}

func TestS3cmdSyncsCopiesAndDeletes(t *testing.T) {
	t.Parallel()
	s, files, copied := serve(t, t.TempDir()), newTree(t), t.TempDir()
	key, host := s.bucketKey(), strings.TrimPrefix(s.endpoint, "http://")
	bare := tool(t, "s3cmd", "AWS_ACCESS_KEY_ID="+key.AccessKey, "AWS_SECRET_ACCESS_KEY="+key.SecretKey)
	// It takes three flags to give it an endpoint.
	s3cmd := func(args ...string) string {
		t.Helper()
		return bare(append([]string{"--host", host, "--host-bucket", host, "--no-ssl"}, args...)...)
	}
	const root = "s3://" + bucket
	s3cmd("mb", root)
	s3cmd("sync", files.dir+"/", root+"/a/")
	files.change()
	s3cmd("sync", "--delete-removed", files.dir+"/", root+"/a/")
	if log := s3cmd("sync", files.dir+"/", root+"/a/"); strings.Contains(log, "upload:") {
		t.Fatalf("a second sync moved files: %s", log)
	}
	s3cmd("cp", "--recursive", root+"/a/", root+"/b/")
	s3cmd("sync", root+"/b/", copied+"/")
	files.expectCopyIn(copied)
	if info := s3cmd("info", root+"/b/small"); !strings.Contains(info, "app: FULL_CONTROL") {
		t.Fatal(info)
	}
	s3cmd("del", "--recursive", "--force", root)
	if left := s.status().Objects; left != 0 {
		t.Fatalf("%d objects are left", left)
	}
}
