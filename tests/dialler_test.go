//go:build linux

package tests

import (
	encoding "encoding/binary"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// diallingChild finds which child of this process has the other end of a loopback
// connection. Errors from /proc only mean that a process or a socket has gone.
func diallingChild(conn net.Conn) (pid int, found bool) {
	if socket := peerSocket(conn); socket != "" {
		for _, pid := range children() {
			if holds(pid, socket) {
				return pid, true
			}
		}
	}
	return 0, false
}

// peerSocket returns what a descriptor of the connection's other end links to. It
// asks the kernel for that one socket: /proc/net/tcp lists all that other tests have
// left in TIME_WAIT, and reading it took longer than servers wait before they dial again.
func peerSocket(conn net.Conn) string {
	const byFamily, inodeAt = 20, unix.SizeofNlMsghdr + 68 // as in linux/inet_diag.h
	type address struct {
		ip [4]byte
		_  [12]byte
	}
	var request struct {
		unix.NlMsghdr
		family, protocol uint8
		_                [2]byte
		states           uint32
		fromPort, toPort [2]byte
		from, to         address
		device           uint32
		cookie           [2]uint32
	}
	request.Len, request.Type, request.Flags = uint32(encoding.Size(request)), byFamily, unix.NLM_F_REQUEST
	request.family, request.protocol, request.states = unix.AF_INET, unix.IPPROTO_TCP, math.MaxUint32
	request.cookie = [2]uint32{math.MaxUint32, math.MaxUint32}
	theirs, ours := conn.RemoteAddr().(*net.TCPAddr).AddrPort(), conn.LocalAddr().(*net.TCPAddr).AddrPort()
	request.from.ip, request.to.ip = theirs.Addr().As4(), ours.Addr().As4()
	encoding.BigEndian.PutUint16(request.fromPort[:], theirs.Port())
	encoding.BigEndian.PutUint16(request.toPort[:], ours.Port())

	kernel, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return ""
	}
	defer unix.Close(kernel)
	message, _ := encoding.Append(nil, encoding.NativeEndian, request)
	if _, err := unix.Write(kernel, message); err != nil {
		return ""
	}
	answer := make([]byte, 1024)
	if n, _ := unix.Read(kernel, answer); n < inodeAt+4 || encoding.NativeEndian.Uint16(answer[4:]) != byFamily {
		return ""
	}
	return fmt.Sprintf("socket:[%d]", encoding.NativeEndian.Uint32(answer[inodeAt:]))
}

func children() (pids []int) {
	self := strconv.Itoa(os.Getpid())
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// The line is "pid (name) state parent ...", and a name may hold anything.
		stat, _ := os.ReadFile(filepath.Join("/proc", entry.Name(), "stat"))
		line := string(stat)
		if fields := strings.Fields(line[strings.LastIndex(line, ")")+1:]); len(fields) > 1 && fields[1] == self {
			pids = append(pids, pid)
		}
	}
	return pids
}

func holds(pid int, socket string) bool {
	dir := fmt.Sprintf("/proc/%d/fd", pid)
	descriptors, _ := os.ReadDir(dir)
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(filepath.Join(dir, descriptor.Name())); target == socket {
			return true
		}
	}
	return false
}
