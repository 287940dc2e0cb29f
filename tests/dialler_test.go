//go:build linux

package tests

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// diallingChild finds which child of this process has the other end of a loopback
// connection. Errors from /proc only mean that a process or a socket has gone.
func diallingChild(conn net.Conn) (pid int, found bool) {
	// The table of sockets is no snapshot: a read can miss a row while others change.
	for range 3 {
		socket := peerSocket(conn)
		for _, pid := range children() {
			if socket != "" && holds(pid, socket) {
				return pid, true
			}
		}
	}
	return 0, false
}

// peerSocket returns what a descriptor of the connection's other end links to.
func peerSocket(conn net.Conn) string {
	const local, remote, state, inode, established = 1, 2, 3, 9, "01"
	port := func(address net.Addr) string { return fmt.Sprintf(":%04X", address.(*net.TCPAddr).Port) }
	theirs, ours := port(conn.RemoteAddr()), port(conn.LocalAddr())
	table, err := os.Open("/proc/net/tcp")
	if err != nil {
		return ""
	}
	defer table.Close()
	for rows := bufio.NewScanner(table); rows.Scan(); {
		row := strings.Fields(rows.Text())
		if len(row) > inode && row[state] == established && strings.HasSuffix(row[local], theirs) && strings.HasSuffix(row[remote], ours) {
			return "socket:[" + row[inode] + "]"
		}
	}
	return ""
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
