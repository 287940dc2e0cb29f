// Package frontend serves a node's object layer on two ports: S3, and the admin API with the console.
package frontend

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/admin/console"
	"github.com/flatstore/flatstore/internal/base/traffic"
	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
)

// Config describes the two ports.
type Config struct {
	S3, Admin net.Listener
	// Gateway has the operator's settings. Serve fills in the node's parts and limits.
	Gateway gateway.Config
	// AdminTLS is nil for plain HTTP.
	AdminTLS *tls.Config
	// PublicURL is where browsers reach the S3 port.
	PublicURL *url.URL
	Secrets   node.Secrets
	// MetricsToken is empty if nobody may read the metrics.
	MetricsToken string
	// AccessLog, if not nil, is told of each S3 request when it has ended.
	AccessLog func(*traffic.Request)
	Version   string
	Logger    *zap.Logger
}

// Serve calls ready, and serves both ports until ctx ends or the node fails, and
// the requests under way are done. The node's object layer must have been started.
func Serve(ctx context.Context, n *node.Node, config Config, ready func()) error {
	meter := traffic.NewMeter()
	s3, err := newGateway(n, config, meter)
	if err != nil {
		return err
	}
	adminServer := newAdmin(n, config, meter, s3)
	ready()
	defer context.AfterFunc(ctx, func() { config.Logger.Info("stopping, once the requests under way are done") })()
	servers, ctx := errgroup.WithContext(ctx)
	// The admin port stays open while S3 requests finish, and its probes say that the server is alive but not ready.
	context.AfterFunc(ctx, adminServer.Drain)
	draining, drained := context.WithCancel(context.WithoutCancel(ctx))
	servers.Go(func() error {
		defer drained()
		return s3.Serve(ctx, n.Limits().Listener(config.S3))
	})
	servers.Go(func() error { return adminServer.Serve(draining, config.Admin) })
	servers.Go(func() error { return n.Wait(ctx) })
	return servers.Wait()
}

func newGateway(n *node.Node, config Config, meter *traffic.Meter) (*gateway.Server, error) {
	s3, plan := config.Gateway, n.Limits()
	s3.Catalog, s3.Objects, s3.Keys, s3.Logger = n.Catalog, n.Objects, n.Keys, config.Logger.Named("gateway")
	s3.Requests, s3.DocumentBytes = plan.Requests, plan.DocumentBytes
	s3.ResizeMemoryBytes, s3.ResizeCacheBytes = plan.ResizeBytes, plan.ResizeCacheBytes
	s3.Observe = func(request traffic.Request) {
		meter.Observe(&request)
		if config.AccessLog != nil {
			config.AccessLog(&request)
		}
	}
	return gateway.New(s3)
}

func newAdmin(n *node.Node, config Config, meter *traffic.Meter, s3 *gateway.Server) *admin.Server {
	keys := config.Secrets
	return admin.New(admin.Config{
		Cluster: n.View, Catalog: n.Catalog, CatalogStore: n.Store(), MetaStore: n.MetaStore, Objects: n.Objects, Warm: n.Warm, Keys: n.Keys, Ring: n.Ring,
		MasterKeys: admin.Fingerprints{Current: secret.Fingerprint(keys.MasterKey), Previous: secret.Fingerprint(keys.PreviousMasterKey)},
		AccessKey:  keys.AccessKey, SecretKey: keys.SecretKey, TLS: config.AdminTLS, Logger: config.Logger.Named("admin"),
		Traffic: meter, CacheStats: n.CacheStats, RaiseFormat: n.RaiseFormat,
		Concerns: n.Concerns, SpillDir: n.SpillDir, MetricsToken: config.MetricsToken, Version: config.Version,
		Console:     console.Config{S3: s3, Endpoint: config.PublicURL, Region: config.Gateway.Region, Proxies: config.Gateway.TrustedProxies},
		Connections: n.Limits().AdminConnections,
	})
}
