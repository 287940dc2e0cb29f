//go:build clients

package tests

import (
	"cmp"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/base/certs/certstest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// aws runs aws-cli with nothing but an endpoint and keys, and returns its output.
func (s *server) aws(args ...string) string {
	s.t.Helper()
	cmd := exec.Command("aws", append(args, "--endpoint-url", s.endpoint)...)
	cmd.Env = cleanEnvironment("AWS_ACCESS_KEY_ID="+accessKey, "AWS_SECRET_ACCESS_KEY="+secretKey,
		"AWS_EC2_METADATA_DISABLED=true", "AWS_MAX_ATTEMPTS=1", "AWS_CONFIG_FILE="+os.DevNull, "LC_ALL=C.UTF-8")
	stdout, stderr, exit := run(s.t, cmd)
	if exit != 0 {
		s.t.Fatalf("aws %v: exit %d: %s", args, exit, stderr)
	}
	return stdout
}

// FLATSTORE_TEST_FILE_SIZE=5GiB sets the size of the large file.
func TestAWSCLISyncsATreeAndALargeFile(t *testing.T) {
	source := filepath.Join(t.TempDir(), "source")
	goroot, _, _ := run(t, exec.Command("go", "env", "GOROOT"))
	must(t, os.CopyFS(source, os.DirFS(filepath.Join(strings.TrimSpace(goroot), "src", "net"))))
	for _, name := range []string{"a b+c%20d.txt", "é*@;&=.txt"} {
		must(t, os.WriteFile(filepath.Join(source, name), []byte(name), 0o600))
	}
	size, err := humanize.ParseBytes(cmp.Or(os.Getenv("FLATSTORE_TEST_FILE_SIZE"), "200MiB"))
	must(t, err)
	large, err := os.Create(filepath.Join(source, "large"))
	must(t, err)
	_, err = io.CopyN(large, seeded.Stream(1), int64(size))
	must(t, cmp.Or(err, large.Close()))

	cert, key := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	certstest.Write(t, cert, key)
	for name, flags := range map[string][]string{"http": nil, "https": {"--tls-cert", cert, "--tls-key", key}} {
		t.Run(name, func(t *testing.T) {
			s, copied := serve(t, t.TempDir(), flags...), t.TempDir()
			s.aws("s3", "mb", "s3://test", "--ca-bundle", cert)
			for _, hop := range [][2]string{{source, "s3://test/a"}, {"s3://test/a", "s3://test/b"}, {"s3://test/b", copied}} {
				sync := []string{"s3", "sync", hop[0], hop[1], "--no-progress", "--ca-bundle", cert}
				if first, second := s.aws(sync...), s.aws(sync...); first == "" || second != "" {
					t.Fatalf("%v moved %d files, and then:\n%s", hop, strings.Count(first, "\n"), second)
				}
			}
			if stdout, _, exit := run(t, exec.Command("diff", "-rq", source, copied)); exit != 0 {
				t.Fatal(stdout)
			}
			s.expectClean()
			s.aws("s3", "rb", "--force", "s3://test", "--ca-bundle", cert)
		})
	}
}

func TestAWSCLIWorksWithThePastedLines(t *testing.T) {
	s := serveBare(t, t.TempDir())
	cmd := exec.Command("sh", "-ec", s.pasted()+`
		echo hello | aws s3 cp - s3://photos/greeting
		aws s3 presign s3://photos/greeting | xargs curl -fsS`)
	cmd.Env = cleanEnvironment("AWS_EC2_METADATA_DISABLED=true", "AWS_CONFIG_FILE="+os.DevNull)
	// aws-cli reads AWS_ENDPOINT_URL from 1.29 and 2.13 on. An older one must not go to AWS.
	cmd.Args[2] = `aws() { command aws --endpoint-url "$AWS_ENDPOINT_URL" "$@"; }` + cmd.Args[2]
	if stdout, stderr, exit := run(t, cmd); exit != 0 || !strings.HasSuffix(stdout, "\nhello\n") {
		t.Fatalf("exit %d: %s%s", exit, stdout, stderr)
	}
}
