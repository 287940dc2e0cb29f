package tests

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A rehearsal is the machines on which one procedure is followed.
type rehearsal struct {
	t        *testing.T
	machines map[string]*machine
	// main is the machine of the commands whose prompt names none.
	main *machine
	// addresses maps a page's addresses, such as a:7000, to ports on loopback.
	addresses map[string]string
	values    exampleValues
	// oldRelease is the program in flatstore_OLD_amd64.deb. Every other package has the one under test.
	oldRelease string
	// objects must still read after the procedure.
	objects collection
}

// A machine is a directory that stands for its root, and the services that run from there.
// Its files hold the page's paths and addresses, which are translated when a service starts.
type machine struct {
	*rehearsal
	name, root string
	// services are the systemd units that are running, and dropIns their drop-ins as of the last daemon-reload.
	services map[string]*process
	dropIns  map[string]string
	// exported has the variables that the operator's shell has for aws-cli.
	exported map[string]string
}

// newRehearsal returns machines that have a system and nothing else. The first is the main one.
func newRehearsal(t *testing.T, names ...string) *rehearsal {
	r := &rehearsal{t: t, machines: map[string]*machine{}, addresses: map[string]string{}, values: exampleValues{}}
	for _, name := range names {
		r.machines[name] = &machine{rehearsal: r, name: name, root: t.TempDir()}
		r.machines[name].reinstall()
	}
	r.main = r.machines[names[0]]
	return r
}

// reinstall cuts the power, and leaves nothing of the machine but its data disks.
func (m *machine) reinstall() {
	for _, service := range m.services {
		service.kill()
	}
	m.services, m.dropIns, m.exported = map[string]*process{}, map[string]string{}, map[string]string{}
	for _, dir := range []string{"/etc", "/var", "/usr", "/root"} {
		must(m.t, os.RemoveAll(m.path(dir)))
	}
	for _, dir := range []string{"/dev/disk/by-id", "/etc/default", "/var/tmp", "/usr/bin", "/root"} {
		must(m.t, os.MkdirAll(m.path(dir), 0o700))
	}
}

func (m *machine) path(onMachine string) string { return filepath.Join(m.root, onMachine) }

func (m *machine) read(path string) string {
	m.t.Helper()
	text, err := os.ReadFile(m.path(path))
	must(m.t, err)
	return string(text)
}

func (m *machine) write(path, text string) {
	m.t.Helper()
	must(m.t, os.MkdirAll(filepath.Dir(m.path(path)), 0o700))
	must(m.t, os.WriteFile(m.path(path), []byte(text), 0o600))
}

// connect adds blank disks. Sparse files stand for the devices.
func (m *machine) connect(disks ...string) {
	for _, disk := range disks {
		m.write("/dev/disk/by-id/"+disk, "")
		must(m.t, os.Truncate(m.path("/dev/disk/by-id/"+disk), 64<<20))
	}
}

var (
	absolutePath   = regexp.MustCompile(`(^|[\s=,<>"'(])(/[^\s,"')]*)`)
	exampleAddress = regexp.MustCompile(`(\b[\w.]+)?:([79]00[01])\b`)
)

// translate turns the page's values into real ones. Every absolute path is taken
// to be under the machine's root, so that a page's command touches no file of the host.
func (m *machine) translate(text string) string {
	text = exampleAddress.ReplaceAllStringFunc(m.values.substitute(text), m.address)
	return absolutePath.ReplaceAllStringFunc(text, func(match string) string {
		before, path, _ := strings.Cut(match, "/")
		if path == "dev/null" || path == "dev/urandom" {
			return match
		}
		return before + m.root + "/" + path
	})
}

// address returns the real address for one that is used on this machine.
func (m *machine) address(example string) string {
	host, port, _ := strings.Cut(example, ":")
	if host == "" || host == "127.0.0.1" {
		example = m.name + ":" + port
	}
	if m.addresses[example] == "" {
		m.addresses[example] = freeAddress(m.t)
	}
	return m.addresses[example]
}

// translateBack gives an output the page's paths and addresses.
func (r *rehearsal) translateBack(output string) string {
	for _, m := range r.machines {
		output = strings.ReplaceAll(output, m.root, "")
	}
	for example, actual := range r.addresses {
		output = strings.ReplaceAll(output, actual, example)
	}
	return output
}

// follow runs the commands under these headings of a page.
func (r *rehearsal) follow(page string, headings ...string) {
	r.t.Helper()
	book := readRunbook(r.t, page)
	for _, heading := range headings {
		if len(book.steps[heading]) == 0 {
			r.t.Fatalf("docs/%s has no commands under %q", page, heading)
		}
		for _, step := range book.steps[heading] {
			m := r.machines[cmp.Or(step.machine, r.main.name)]
			if m == nil {
				r.t.Fatalf("%s: there is no machine %s", step.source, step.machine)
			}
			m.expect(step)
		}
	}
}

// runbookQuery matches the commands that change nothing. An operator repeats them until they show what the page does.
var runbookQuery = regexp.MustCompile(`^sudo flatstore (status|check --quick|[a-z-]+ (list|status))$`)

// expect runs a step, which must succeed and print what the page says.
func (m *machine) expect(step *runbookStep) {
	m.t.Helper()
	var output string
	var err error
	var matches bool
	defer func() {
		if !matches {
			m.t.Errorf("%s: %s\nThe page shows:\n%s\nIt printed (error: %v):\n%s", step.source, step.command, strings.Join(step.output, "\n"), err, output)
		}
	}()
	try := func() bool {
		output, err = m.perform(step)
		output = m.translateBack(output)
		learnt, same := m.values.match(step.output, output)
		if matches = same && err == nil; matches {
			m.values = learnt
		}
		return matches
	}
	if runbookQuery.MatchString(step.command) {
		eventually(m.t, "the output is as on the page", try)
		return
	}
	try()
	if !matches {
		m.t.FailNow()
	}
}

// perform gives a command to its stand-in if it has one, and otherwise to bash.
func (m *machine) perform(step *runbookStep) (output string, err error) {
	words := strings.Fields(strings.TrimPrefix(step.command, "sudo "))
	switch program, args := words[0], words[1:]; program {
	case "make":
		return "", checkMakeDist(args)
	case "dpkg":
		return "", m.dpkg(args)
	case "systemctl":
		return "", m.systemctl(args)
	case "sudoedit":
		return "", m.sudoedit(args, step.diff)
	case "rsync":
		return "", m.rsync(args)
	case "aws":
		return m.aws(args)
	case "export":
		name, _, _ := strings.Cut(args[0], "=")
		m.exported[name], err = m.bash(fmt.Sprintf(`%s && printf %%s "$%s"`, m.translate(step.command), name), "")
		return "", err
	}
	script := strings.Join(slices.Concat([]string{m.translate(step.command)}, step.hereDocument), "\n")
	// A terminal shows what is typed in answer to a question.
	const question = "Type yes to go on: "
	_, rest, _ := strings.Cut(strings.Join(step.output, "\n"), question)
	typed, _, _ := strings.Cut(rest, "\n")
	output, err = m.bash(script, typed+"\n")
	return strings.Replace(output, question, question+typed+"\n", 1), err
}

// bash runs a script in the operator's home. The test has one user, so its sudo only drops -u and -g.
func (m *machine) bash(script, input string) (string, error) {
	const sudo = `sudo() { while [[ $1 == -[ug] ]]; do shift 2; done; "$@"; }`
	ctx, cancel := context.WithTimeout(m.t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-o", "pipefail", "-c", sudo+"\n"+script)
	cmd.Dir, cmd.Stdin, cmd.WaitDelay = m.path("/root"), strings.NewReader(input), patience
	cmd.Env = cleanEnvironment("PATH="+m.path("/usr/bin")+":"+os.Getenv("PATH"),
		"FLATSTORE_ADMIN="+m.address(":9001"), "FLATSTORE_DATA="+m.path(m.rootKeyDir()))
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// rootKeyDir is where admin commands find the root key unasked on a real machine.
func (m *machine) rootKeyDir() string {
	if _, err := os.Stat(m.path("/etc/flatstore/access-key")); err == nil {
		return "/etc/flatstore"
	}
	return "/var/lib/flatstore"
}
