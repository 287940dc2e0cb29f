package limits

import (
	"net"

	"golang.org/x/sys/unix"
)

// scarceUnsentBytes keeps a fast link busy between two writes.
const scarceUnsentBytes = 128 << 10

// Listener returns the S3 port as the plan wants it. The kernel takes megabytes from a server
// whose client does not read, and a cgroup pays for those. What is on its way is not limited.
func (p Plan) Listener(inner net.Listener) net.Listener {
	if p.UnsentBytes == 0 {
		return inner
	}
	return frugalListener{inner, p.UnsentBytes}
}

type frugalListener struct {
	net.Listener
	unsentBytes int
}

func (l frugalListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if socket, ok := conn.(*net.TCPConn); ok {
		l.limit(socket)
	}
	return conn, err
}

// limit ignores errors: without the option, a socket only holds more.
func (l frugalListener) limit(socket *net.TCPConn) {
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, l.unsentBytes)
		})
	}
}
