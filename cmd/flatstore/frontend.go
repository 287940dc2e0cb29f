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
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/admin/console"
	"github.com/flatstore/flatstore/internal/base/certs"
	"github.com/flatstore/flatstore/internal/base/traffic"
	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
)

// A frontend is a gateway's S3 and admin ports. They are bound first, so that a port in use is reported before
// anything is created.
type frontend struct {
	flags     *frontendFlags
	log       *zap.Logger
	s3, admin net.Listener
	// These are nil unless they were asked for.
	adminTLS  *tls.Config
	accessLog *accessLog
}

func (f *frontendFlags) bind(stdout io.Writer, log *zap.Logger) (ports *frontend, err error) {
	if err := f.validate(); err != nil {
		return nil, err
	}
	ports = &frontend{flags: f, log: log}
	if f.adminCert != "" {
		pair, err := certs.Load(f.adminCert, f.adminKey, log.Named("admin"))
		if err != nil {
			return nil, err
		}
		ports.adminTLS = pair.TLSConfig()
	}
	if ports.s3, err = listen("listen", f.listen); err != nil {
		return nil, err
	}
	if ports.admin, err = listen("admin", f.admin); err != nil {
		return nil, errors.Join(err, ports.s3.Close())
	}
	if f.accessLog != "" {
		if ports.accessLog, err = openAccessLog(f.accessLog, stdout, log); err != nil {
			return nil, errors.Join(err, ports.s3.Close(), ports.admin.Close())
		}
	}
	return ports, nil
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

func (f *frontend) close() error {
	if f.accessLog == nil {
		return nil
	}
	return f.accessLog.close()
}

// endpoint returns the URL of the S3 port, as a client on this machine would write it.
func (f *frontend) endpoint() *url.URL { return localURL(f.s3, f.flags.gateway.CertFile != "") }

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
func (f *frontend) publicURL() *url.URL {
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
func (f *frontend) serve(ctx context.Context, n *node.Node, secrets frontendSecrets, ready func()) error {
	meter, config := traffic.NewMeter(), f.flags.gateway
	config.Catalog, config.Objects, config.Keys, config.Logger = n.Catalog, n.Objects, n.Keys, f.log.Named("gateway")
	plan := n.Limits()
	config.Requests, config.DocumentBytes = plan.Requests, plan.DocumentBytes
	config.ResizeMemoryBytes, config.ResizeCacheBytes = plan.ResizeBytes, plan.ResizeCacheBytes
	config.Observe = func(request traffic.Request) {
		meter.Observe(&request)
		if f.accessLog != nil {
			f.accessLog.Observe(&request)
		}
	}
	s3, err := gateway.New(config)
	if err != nil {
		return err
	}
	keys := secrets.objects
	adminServer := admin.New(admin.Config{
		Cluster: n.View, Catalog: n.Catalog, CatalogStore: n.Store(), MetaStore: n.MetaStore, Objects: n.Objects, Warm: n.Warm, Keys: n.Keys, Ring: n.Ring,
		MasterKeys: admin.Fingerprints{Current: secret.Fingerprint(keys.MasterKey), Previous: secret.Fingerprint(keys.PreviousMasterKey)},
		AccessKey:  keys.AccessKey, SecretKey: keys.SecretKey, TLS: f.adminTLS, Logger: f.log.Named("admin"),
		Traffic: meter, CacheStats: n.CacheStats, RaiseFormat: n.RaiseFormat,
		Concerns: n.Concerns, SpillDir: n.SpillDir, MetricsToken: secrets.metricsToken, Version: thisBuild().Version,
		Console:     console.Config{S3: s3, Endpoint: f.publicURL(), Region: config.Region, Proxies: config.TrustedProxies},
		Connections: plan.AdminConnections,
	})
	ready()
	defer context.AfterFunc(ctx, func() { f.log.Info("stopping, once the requests under way are done") })()
	servers, ctx := errgroup.WithContext(ctx)
	// The admin port stays open while S3 requests finish, and its probes say that the server is alive but not ready.
	context.AfterFunc(ctx, adminServer.Drain)
	draining, drained := context.WithCancel(context.WithoutCancel(ctx))
	servers.Go(func() error {
		defer drained()
		return s3.Serve(ctx, plan.Listener(f.s3))
	})
	servers.Go(func() error { return adminServer.Serve(draining, f.admin) })
	servers.Go(func() error { return n.Wait(ctx) })
	return servers.Wait()
}
