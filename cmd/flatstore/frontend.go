package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strconv"
	"syscall"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/certs"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/frontend"
)

// ports are a gateway's S3 and admin bound. They are bound first, so that a port in use is reported before
// anything is created.
type ports struct {
	flags     *frontendFlags
	log       *zap.Logger
	s3, admin net.Listener
	// These are nil unless they were asked for.
	adminTLS  *tls.Config
	accessLog *accessLog
}

func (f *frontendFlags) bind(stdout io.Writer, log *zap.Logger) (bound *ports, err error) {
	if err := f.validate(); err != nil {
		return nil, err
	}
	bound = &ports{flags: f, log: log}
	if f.adminCert != "" {
		pair, err := certs.Load(f.adminCert, f.adminKey, log.Named("admin"))
		if err != nil {
			return nil, err
		}
		bound.adminTLS = pair.TLSConfig()
	}
	if bound.s3, err = listen("listen", f.listen); err != nil {
		return nil, err
	}
	if bound.admin, err = listen("admin", f.admin); err != nil {
		return nil, errors.Join(err, bound.s3.Close())
	}
	if f.accessLog != "" {
		if bound.accessLog, err = openAccessLog(f.accessLog, stdout, log); err != nil {
			return nil, errors.Join(err, bound.s3.Close(), bound.admin.Close())
		}
	}
	return bound, nil
}

func listen(flag, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is in use: stop what listens there, or choose another address with --%s", address, flag)
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("--%s %s: this user may not listen there: choose a port above 1023, or grant CAP_NET_BIND_SERVICE", flag, address)
	case err != nil:
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	return listener, nil
}

func (f *ports) close() error {
	if f.accessLog == nil {
		return nil
	}
	return f.accessLog.close()
}

// endpoint returns the URL of the S3 port, as a client on this machine would write it.
func (f *ports) endpoint() *url.URL { return localURL(f.s3, f.flags.gateway.CertFile != "") }

func localURL(listener net.Listener, secure bool) *url.URL {
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	if secure {
		return &url.URL{Scheme: "https", Host: address.String()}
	}
	return &url.URL{Scheme: "http", Host: address.String()}
}

// publicURL returns the S3 port's URL for the console's links. It leaves out the host name if the port listens
// on every address or has TLS. The console then uses the name by which the browser reached it.
func (f *ports) publicURL() *url.URL {
	if f.flags.publicURL != nil {
		return f.flags.publicURL
	}
	endpoint := f.endpoint()
	if address := f.s3.Addr().(*net.TCPAddr); address.IP.IsUnspecified() || endpoint.Scheme == "https" {
		endpoint.Host = ":" + strconv.Itoa(address.Port)
	}
	return endpoint
}

// serve calls ready, and serves both ports until ctx ends or the node fails, and
// the requests under way are done.
func (f *ports) serve(ctx context.Context, n *node.Node, secrets frontendSecrets, ready func()) error {
	config := frontend.Config{
		S3: f.s3, Admin: f.admin, Gateway: f.flags.gateway, AdminTLS: f.adminTLS, PublicURL: f.publicURL(),
		Secrets: secrets.objects, MetricsToken: secrets.metricsToken, Version: thisBuild().Version, Logger: f.log,
	}
	if f.accessLog != nil {
		config.AccessLog = f.accessLog.Observe
	}
	return frontend.Serve(ctx, n, config, ready)
}
