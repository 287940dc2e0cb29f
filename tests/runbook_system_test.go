package tests

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// These stand in for the commands that need root, systemd, a terminal or a second machine.
// Each takes only the forms that the pages use, and fails for any other.

var errNoStandIn = errors.New("the test cannot perform this form of the command")

// checkMakeDist builds nothing, since TestMain has built the program that the package would hold.
func checkMakeDist(args []string) error {
	if len(args) == 0 || args[0] != "dist" {
		return errNoStandIn
	}
	return nil
}

// dpkg does what the package and its postinst do.
func (m *machine) dpkg(args []string) error {
	if len(args) != 2 || args[0] != "-i" {
		return errNoStandIn
	}
	program := binary
	if strings.Contains(args[1], "_OLD_") {
		program = m.oldRelease
	}
	program, err := filepath.Abs(program)
	must(m.t, err)
	must(m.t, os.RemoveAll(m.path("/usr/bin/flatstore")))
	must(m.t, os.Symlink(program, m.path("/usr/bin/flatstore")))
	must(m.t, os.MkdirAll(m.path("/var/lib/flatstore"), 0o700))
	must(m.t, os.MkdirAll(m.path("/etc/flatstore"), 0o700))
	if _, err := os.Stat(m.path("/etc/default/flatstore")); err != nil {
		m.write("/etc/default/flatstore", m.packaged("flatstore.env"))
	}
	m.reloadDropIns()
	return m.systemctl(append([]string{"restart"}, slices.Sorted(maps.Keys(m.services))...))
}

func (m *machine) packaged(name string) string {
	text, err := os.ReadFile(filepath.Join("../deploy/systemd", name))
	must(m.t, err)
	return string(text)
}

// systemctl returns once a process has started, as systemd does for these units, and not once it answers.
func (m *machine) systemctl(args []string) error {
	verb, units := args[0], args[1:]
	if verb == "enable" && len(units) > 0 && units[0] == "--now" {
		verb, units = "start", units[1:]
	}
	switch verb {
	case "daemon-reload":
		m.reloadDropIns()
		return nil
	case "start", "stop", "restart":
	default:
		return errNoStandIn
	}
	for _, unit := range units {
		if service := m.services[unit]; service != nil && verb != "start" {
			service.stop()
			delete(m.services, unit)
		}
		if m.services[unit] == nil && verb != "stop" {
			if err := m.startService(unit); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *machine) reloadDropIns() {
	paths, err := fs.Glob(os.DirFS(m.root), "etc/systemd/system/*.service.d/*.conf")
	must(m.t, err)
	clear(m.dropIns)
	for _, path := range paths {
		m.dropIns[strings.TrimSuffix(filepath.Base(filepath.Dir(path)), ".service.d")] += m.read(path)
	}
}

func (m *machine) startService(unit string) error {
	role, settings := "serve", m.read("/etc/default/flatstore")
	if instance, isRole := strings.CutPrefix(unit, "flatstore@"); isRole {
		role, settings = instance, settings+m.read("/etc/default/flatstore-"+instance)
	} else if unit != "flatstore" {
		return fmt.Errorf("the package has no unit %s", unit)
	}
	// The first three are the program's defaults, which every machine of the test would otherwise share.
	variables := map[string]string{"FLATSTORE_LISTEN": ":9000", "FLATSTORE_ADMIN": ":9001", "FLATSTORE_HOST": m.name}
	for line := range strings.Lines(m.packaged("flatstore.service") + m.dropIns[unit] + settings) {
		name, value, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "Environment="), "=")
		if strings.HasPrefix(name, "FLATSTORE_") {
			variables[name] = value
		}
	}
	for disk := range strings.SplitSeq(variables["FLATSTORE_DISK"], ",") {
		if disk != "" && !strings.Contains(m.dropIns[unit], "DeviceAllow="+disk+" rw\n") {
			return fmt.Errorf("systemd would keep %s from %s", unit, disk)
		}
	}
	program, err := os.Readlink(m.path("/usr/bin/flatstore"))
	if err != nil {
		return err
	}
	cmd := exec.Command(program, role)
	cmd.Env = cleanEnvironment()
	for name, value := range variables {
		cmd.Env = append(cmd.Env, name+"="+m.translate(value))
	}
	m.services[unit] = start(m.t, cmd)
	m.services[unit].patience = patience
	return nil
}

// sudoedit applies the page's diff. One that only adds lines appends them.
func (m *machine) sudoedit(args, diff []string) error {
	if len(args) != 1 || len(diff) == 0 {
		return errNoStandIn
	}
	var before, after string
	for _, line := range diff {
		if !strings.HasPrefix(line, "+") {
			before += line[1:] + "\n"
		}
		if !strings.HasPrefix(line, "-") {
			after += line[1:] + "\n"
		}
	}
	text := m.read(args[0])
	at := strings.LastIndex(text, before)
	if at < 0 {
		return fmt.Errorf("the diff does not fit the file:\n%s", text)
	}
	m.write(args[0], text[:at]+after+text[at+len(before):])
	return nil
}

// rsync copies files and directories to the same paths on another machine.
func (m *machine) rsync(args []string) error {
	if len(args) < 3 || args[0] != "-aR" {
		return errNoStandIn
	}
	target := m.machines[strings.TrimSuffix(strings.TrimPrefix(args[len(args)-1], "root@"), ":/")]
	if target == nil {
		return errNoStandIn
	}
	files := os.DirFS(m.root)
	for _, pattern := range args[1 : len(args)-1] {
		sources, err := fs.Glob(files, strings.TrimPrefix(pattern, "/"))
		if err != nil || len(sources) == 0 {
			return errors.Join(err, fmt.Errorf("%s: %w", pattern, fs.ErrNotExist))
		}
		for _, source := range sources {
			must(m.t, fs.WalkDir(files, source, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && !entry.IsDir() {
					target.write(path, m.read(path))
				}
				return err
			}))
		}
	}
	return nil
}
