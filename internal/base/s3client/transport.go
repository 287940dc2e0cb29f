package s3client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"
)

// maxSilence is how long a connection may move no byte.
const maxSilence = 2 * time.Minute

// NewTransport returns a transport for so many parallel copies. It leaves compressed bodies as they
// are, uses no proxy, and fails a connection that stalls. With nil roots, it trusts the system's authorities.
func NewTransport(roots *x509.CertPool, parallel int) (*http.Transport, error) {
	transport, err := minio.DefaultTransport(false)
	if err != nil {
		return nil, err
	}
	transport.Proxy = nil
	transport.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = 0, 2*parallel+2
	dial := transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return watchedConn{conn}, nil
	}
	return transport, nil
}

// A watchedConn fails when it stalls, however long a transfer that moves may take.
type watchedConn struct{ net.Conn }

func (c watchedConn) Read(p []byte) (int, error) {
	c.extend()
	return c.Conn.Read(p)
}

func (c watchedConn) Write(p []byte) (int, error) {
	c.extend()
	return c.Conn.Write(p)
}

func (c watchedConn) extend() {
	_ = c.SetDeadline(time.Now().Add(maxSilence)) // If it is closed, the read or write says so.
}
