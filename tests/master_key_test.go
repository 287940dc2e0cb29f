package tests

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/flatstore/flatstore/internal/admin"
)

// withMasterKeys gives a command these settings in place of the usual master key.
func withMasterKeys(cmd *exec.Cmd, settings ...string) *exec.Cmd {
	cmd.Env = append(slices.DeleteFunc(cmd.Env, func(setting string) bool { return strings.HasPrefix(setting, "FLATSTORE_MASTER_KEY=") }), settings...)
	return cmd
}

// putEncrypted stores an object that holds its own key.
func (c client) putEncrypted(key string) error {
	return errorOf(c.PutObject(c.t.Context(), &s3.PutObjectInput{
		Bucket: new(bucket), Key: &key, Body: strings.NewReader(key), ServerSideEncryption: types.ServerSideEncryptionAes256,
	}))
}

func (s *server) expectMasterKey(want admin.MasterKeyState) {
	s.t.Helper()
	if got := answerTo[admin.MasterKey](s, "master-key", "status"); got.State != want {
		s.t.Fatalf("the master key is %+v, want %s", got, want)
	}
}

func TestAClusterRotatesItsMasterKeyAndNamesAWrongOne(t *testing.T) {
	t.Parallel()
	c := startCluster(t, plan{metaservers: 1, tractservers: 3, gateways: 1})
	gatewayWith := func(settings ...string) *server {
		s := startServer(t, withMasterKeys(flatstore("gateway", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--meta", c.meta[0]), settings...))
		s.await("the gateway has reached the cluster", func(status admin.Status) bool { return status.Leader != "" })
		return s
	}
	const next = "FLATSTORE_MASTER_KEY=test-master-key-2"
	c.expectMasterKey(admin.MasterKeyUnused)
	key := c.issue("root")
	must(t, c.withBucket().putEncrypted("before"))
	must(t, c.client().put(t.Context(), "plain", []byte("plain")))
	c.expectRefusal("no new master key", "master-key", "rotate")

	onlyNew := gatewayWith(next)
	onlyNew.expectMasterKey(admin.MasterKeyWrong)
	onlyNew.expectOutput("wrong master key", "status")
	onlyNew.expectRefusal("master key is not the one", "key", "add", "--account", "root")
	onlyNew.client().expect("plain", []byte("plain"))
	expectCode(t, "InternalError", "GET of an encrypted object", errorOf(onlyNew.client().get(t.Context(), "before")))
	expectCode(t, "InternalError", "PUT of one", onlyNew.client().putEncrypted("refused"))
	expectCode(t, "InternalError", "GET with an issued key", errorOf(onlyNew.clientWith(key).get(t.Context(), "plain")))

	both := gatewayWith(next, "FLATSTORE_PREVIOUS_MASTER_KEY="+masterKey)
	both.expectMasterKey(admin.MasterKeyRotating)
	must(t, both.clientWith(key).putEncrypted("during"))
	c.clientWith(key).expect("during", []byte("during"))
	both.order("master-key", "rotate")
	must(t, both.clientWith(key).putEncrypted("after"))

	onlyNew.expectMasterKey(admin.MasterKeyOK)
	for _, name := range []string{"before", "during", "after"} {
		onlyNew.clientWith(key).expect(name, []byte(name))
	}
	c.expectMasterKey(admin.MasterKeyWrong)
	expectCode(t, "InternalError", "GET under the retired key", errorOf(c.client().get(t.Context(), "after")))
}

func TestServeRotatesTheMasterKeyInItsDirectory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	restart := func() *server {
		return startServer(t, withMasterKeys(flatstore("serve", "--data", dir, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")))
	}
	expect := func(want string, args ...string) {
		t.Helper()
		stdout, stderr, _ := run(t, withMasterKeys(flatstore(append([]string{"master-key", "--data", dir}, args...)...)))
		if !strings.Contains(stdout+stderr, want) {
			t.Fatalf("%v: want %q: %s%s", args, want, stdout, stderr)
		}
	}
	s := restart()
	must(t, s.withBucket().putEncrypted("key"))
	// In the second round, the server still has the previous key of the first.
	for range 2 {
		expect("There is a new master key", "new")
		expect("a rotation has begun", "new")
		expect("restart it first", "rotate", "--admin", s.admin)
		s.stop()
		s = restart()
		s.client().expect("key", []byte("key"))
		expect("Rotated", "rotate", "--admin", s.admin)
		if _, err := os.Stat(filepath.Join(dir, "previous-master-key")); !errors.Is(err, fs.ErrNotExist) {
			t.Fatalf("the previous key is left: %v", err)
		}
	}
	s.kill()
	restart().client().expect("key", []byte("key"))
}
