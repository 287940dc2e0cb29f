//go:build clients && linux

package tests

import (
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// isolated reports whether loopback is the only network. If it is not, it has
// run the test to its end in a network namespace where it is.
func isolated(t *testing.T) bool {
	t.Helper()
	devices, err := net.Interfaces()
	must(t, err)
	devices = slices.DeleteFunc(devices, func(device net.Interface) bool { return device.Flags&net.FlagUp == 0 })
	if len(devices) == 0 {
		raiseLoopback(t)
	}
	if !slices.ContainsFunc(devices, func(device net.Interface) bool { return device.Flags&net.FlagLoopback == 0 }) {
		return true
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "FLATSTORE_TEST_BINARY="+binary)
	dieWithParent(cmd)
	cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWNET
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Fatalf("in a network namespace, which takes root or user namespaces: %v\n%s", err, output)
	}
	return false
}

func raiseLoopback(t *testing.T) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	must(t, err)
	request.SetUint16(unix.IFF_UP)
	must(t, unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request))
}
