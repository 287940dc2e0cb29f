//go:build compose

package tests

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

// A project is the compose cluster under a name, an image, ports and secrets of its own.
type project struct {
	t             *testing.T
	name, secrets string
	env           []string
	// pasted has the lines that `make cluster` says to paste.
	pasted string
}

func newProject(t *testing.T) *project {
	p := &project{t: t, name: fmt.Sprintf("flatstoretest%08x", rand.Uint32()), secrets: filepath.Join(t.TempDir(), "it's secret")}
	p.env = cleanEnvironment("COMPOSE_PROJECT_NAME="+p.name, "FLATSTORE_IMAGE="+p.name, "FLATSTORE_SECRETS_DIR="+p.secrets,
		"AWS_EC2_METADATA_DISABLED=true", "AWS_MAX_ATTEMPTS=1", "AWS_CONFIG_FILE="+os.DevNull)
	for _, variable := range []string{"S3_PORT_1", "S3_PORT_2", "ADMIN_PORT_1", "ADMIN_PORT_2"} {
		_, port, _ := net.SplitHostPort(freeAddress(t))
		p.env = append(p.env, "FLATSTORE_"+variable+"="+port)
	}
	t.Cleanup(p.destroy)
	return p
}

func (p *project) try(name string, args ...string) (string, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = "..", p.env
	output, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(output)), err
}

func (p *project) run(name string, args ...string) string {
	p.t.Helper()
	output, err := p.try(name, args...)
	if err != nil {
		p.t.Fatalf("%s %v: %v\n%s", name, args, err, output)
	}
	return output
}

func (p *project) containers(filters ...string) []string {
	args := []string{"ps", "--all", "--format", "{{.Names}}", "--filter", "label=com.docker.compose.project=" + p.name}
	return strings.Fields(p.run("docker", append(args, filters...)...))
}

func (p *project) container(service string) string {
	p.t.Helper()
	found := p.containers("--filter", "label=com.docker.compose.service="+service)
	if len(found) != 1 {
		p.t.Fatalf("the containers of %q are %v", service, found)
	}
	return found[0]
}

func (p *project) destroy() {
	if p.t.Failed() {
		for _, container := range p.containers() {
			log, _ := p.try("docker", "logs", "--tail", "30", container) // An error is as telling.
			p.t.Logf("%s:\n%s", container, log)
		}
	}
	p.run("make", "cluster-destroy")
	for _, kind := range []string{"container", "volume", "network", "image"} {
		if listing := p.run("docker", kind, "ls"); strings.Contains(listing, p.name) {
			p.t.Errorf("something is left:\n%s", listing)
		}
	}
}

// up starts the cluster, and sees that no secret shows.
func (p *project) up() {
	output := p.run("make", "--no-print-directory", "cluster")
	_, p.pasted, _ = strings.Cut(output, "paste:\n")
	public := output + p.run("docker", append([]string{"inspect", p.name}, p.containers()...)...)
	for _, name := range []string{"access-key", "secret-key", "cluster-secret", "master-key"} {
		secret, err := os.ReadFile(filepath.Join(p.secrets, name))
		must(p.t, err)
		if strings.Contains(public, string(secret)) {
			p.t.Errorf("the %s shows in make's output or in docker inspect", name)
		}
	}
	info, err := os.Stat(p.secrets)
	must(p.t, err)
	if info.Mode().Perm() != 0o700 {
		p.t.Errorf("the secrets are in a directory of mode %v", info.Mode())
	}
}

// shell runs a script with aws-cli held to the endpoint: an old one ignores the variable.
func (p *project) shell(script string, args ...string) string {
	p.t.Helper()
	const prelude = `aws() { command aws --endpoint-url "${AWS_ENDPOINT_URL:?}" "$@"; }` + "\n"
	return p.run("sh", append([]string{"-ec", prelude + script, "sh"}, args...)...)
}

// aws runs aws-cli against a gateway, with the pasted keys and no retries.
func (p *project) aws(gateway string, args ...string) {
	p.t.Helper()
	exports, _, _ := strings.Cut(p.pasted, "aws --endpoint-url")
	endpoint := "http://" + p.run("docker", "port", p.container(gateway), "9000")
	p.shell(exports+"AWS_ENDPOINT_URL="+endpoint+` aws "$@"`, args...)
}

// await returns the first status with this health.
func (p *project) await(health admin.Health) (status admin.Status) {
	p.t.Helper()
	gateway := p.container("gateway1")
	eventually(p.t, "the cluster is "+string(health), func() bool {
		output, _ := p.try("docker", "exec", gateway, "flatstore", "status", "--json") // The output decides.
		status = admin.Status{}
		return json.NewDecoder(strings.NewReader(output)).Decode(&status) == nil && status.Health == health && status.RowsMoving == 0
	})
	return status
}

// upload adds to dir a file that is stored inline and one of several parts, and syncs it.
func (p *project) upload(dir, name string) {
	p.t.Helper()
	for _, size := range []int{100, 20 << 20} {
		must(p.t, os.WriteFile(filepath.Join(dir, fmt.Sprint(name, size)), seeded.Bytes(rand.Uint64(), size), 0o600))
	}
	p.aws("gateway1", "s3", "sync", dir, "s3://photos")
}

// expectCopyOf downloads the bucket through the gateway that did not upload it.
func (p *project) expectCopyOf(dir string) {
	p.t.Helper()
	copied := p.t.TempDir()
	p.aws("gateway2", "s3", "sync", "s3://photos", copied)
	p.run("diff", "-rq", dir, copied)
}

func TestComposeClusterServesWithOneContainerStoppedAndOneCutOff(t *testing.T) {
	p, files := newProject(t), t.TempDir()
	p.up()
	p.shell(p.pasted)
	status := p.await(admin.HealthOK)
	if len(status.Metaservers) != 3 || len(status.Disks) != 6 || status.Survives != "rack" {
		t.Fatalf("%+v", status)
	}
	p.upload(files, "before")

	leader, _, _ := strings.Cut(status.Leader, ":")
	network := p.name + "_default"
	p.run("docker", "stop", p.container("tract1"))
	p.run("docker", "network", "disconnect", network, p.container(leader))
	p.upload(files, "during")
	p.expectCopyOf(files)
	if now := p.await(admin.HealthDegraded); now.Leader == status.Leader {
		t.Fatalf("%s still leads", leader)
	}

	p.run("docker", "start", p.container("tract1"))
	p.run("docker", "network", "connect", "--alias", leader, network, p.container(leader))
	p.run("docker", "exec", p.container("gateway1"), "flatstore", "ping", status.Leader)
	p.await(admin.HealthOK)
	p.run("docker", "exec", p.container("gateway1"), "flatstore", "check")

	// The data and the secrets outlive the containers and the image.
	p.run("make", "cluster-down")
	if left := p.containers(); len(left) > 0 {
		t.Fatalf("%v are left", left)
	}
	p.run("docker", "image", "rm", p.name) // The next build could leave it behind with no name.
	p.up()
	p.expectCopyOf(files)
}
