package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/objects"
	"github.com/flatstore/flatstore/internal/secret"
	"github.com/flatstore/flatstore/internal/warm"
)

const defaultCacheBytes = 128 << 20

// frontendFlags are those of the S3 and admin ports, and of the object layer behind them.
type frontendFlags struct {
	listen, admin string
	catalog       string
	cacheBytes    int64
	proxies       []string
	gateway       gateway.Config
	objects       objects.Config
	warm          warm.Config
}

func (f *frontendFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "listen", defaultListen, "`address` of the S3 port")
	flags.StringVar(&f.admin, "admin", defaultAdmin, "`address` of the admin port")
	flags.StringVar(&f.catalog, "catalog", "", "keep the catalog in the PostgreSQL database at this `URL` (default: on the metaservers)")
	flags.StringVar(&f.gateway.CertFile, "tls-cert", "", "PEM `file` with the S3 port's certificate chain; reloaded when it changes")
	flags.StringVar(&f.gateway.KeyFile, "tls-key", "", "PEM `file` with its private key")
	flags.StringSliceVar(&f.gateway.Domains, "domain", nil, "serve BUCKET.`name` as a virtual host (repeatable)")
	flags.StringVar(&f.gateway.Region, "region", "", "accept only this region (default: any)")
	flags.StringSliceVar(&f.proxies, "trusted-proxy", nil, "believe forwarded headers from this address or `network` (repeatable)")
	f.cacheBytes = defaultCacheBytes
	flags.Var((*byteSize)(&f.cacheBytes), "cache", "memory for data that has been read lately; 0 turns the cache off")
	flags.DurationVar(&f.gateway.DrainTimeout, "drain-timeout", 30*time.Second, "how long requests under way get after SIGTERM")
	flags.DurationVar(&f.objects.Grace, "grace", objects.DefaultGrace, "how long deleted data stays on disk, for reads under way")
	flags.DurationVar(&f.objects.OrphanAge, "orphan-age", objects.DefaultOrphanAge,
		"the longest that one PUT may take; what a crash cut off is swept after that")
	registerWarmFlags(flags, &f.warm)
	registerResizeFlags(flags, &f.gateway)
}

func (f *frontendFlags) validate() error {
	switch {
	case f.objects.Grace < time.Second:
		return errors.New("--grace must be at least 1s")
	case f.objects.OrphanAge < time.Second:
		return errors.New("--orphan-age must be at least 1s")
	case f.warm.BytesPerSecond <= 0:
		return errors.New("--warm-bandwidth must be positive")
	case f.gateway.DrainTimeout <= 0:
		return errors.New("--drain-timeout must be positive")
	case (f.gateway.CertFile == "") != (f.gateway.KeyFile == ""):
		return errors.New("--tls-cert and --tls-key go together")
	}
	for _, text := range f.proxies {
		network, err := netip.ParsePrefix(text)
		if address, addressErr := netip.ParseAddr(text); addressErr == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return fmt.Errorf("--trusted-proxy %q: want an IP address, or a network such as 192.0.2.0/24", text)
		}
		f.gateway.TrustedProxies = append(f.gateway.TrustedProxies, network)
	}
	return nil
}

// findSecrets returns those of the object layer.
func findSecrets(find func(secret.Name, string) (secret.Secret, error), dir string) (rootKey, node.Secrets, error) {
	key, err := findRootKey(find, dir)
	if err != nil {
		return key, node.Secrets{}, err
	}
	master, err := find(secret.MasterKey, dir)
	if err != nil {
		return key, node.Secrets{}, err
	}
	previous, err := secret.Find(secret.PreviousMasterKey, dir)
	if errors.Is(err, secret.ErrNotSet) {
		err = nil
	}
	return key, node.Secrets{
		AccessKey: key.access.Value, SecretKey: key.secret.Value, MasterKey: master.Value, PreviousMasterKey: previous.Value,
	}, err
}

// A frontend is the two ports. They are bound first, so that one that is taken
// is reported before anything is created.
type frontend struct {
	flags     *frontendFlags
	s3, admin net.Listener
}

func (f *frontendFlags) bind() (*frontend, error) {
	if err := f.validate(); err != nil {
		return nil, err
	}
	s3, err := listen("listen", f.listen)
	if err != nil {
		return nil, err
	}
	adminListener, err := listen("admin", f.admin)
	if err != nil {
		return nil, errors.Join(err, s3.Close())
	}
	return &frontend{flags: f, s3: s3, admin: adminListener}, nil
}

func listen(flag, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use: stop what listens there, or choose another address with --%s", address, flag)
	} else if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	return listener, nil
}

// endpoint returns the URL of the S3 port, as a client on this machine would write it.
func (f *frontend) endpoint() string {
	if f.flags.gateway.CertFile != "" {
		return "https://" + localAddress(f.s3)
	}
	return "http://" + localAddress(f.s3)
}

func localAddress(listener net.Listener) string {
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return address.String()
}

// serve calls ready, and serves both ports until ctx ends or the node fails, and
// the requests under way are done.
func (f *frontend) serve(ctx context.Context, n *node.Node, secrets node.Secrets, log *zap.Logger, ready func()) error {
	config := f.flags.gateway
	config.Catalog, config.Objects, config.Logger = n.Catalog, n.Objects, log.Named("gateway")
	config.Keys = n.Keys
	s3, err := gateway.New(config)
	if err != nil {
		return err
	}
	adminServer := admin.New(admin.Config{
		Cluster: n.View, Catalog: n.Catalog, Store: n.Store(), Objects: n.Objects, Warm: n.Warm, Keys: n.Keys, Ring: n.Ring,
		MasterKeys: admin.Fingerprints{Current: secret.Fingerprint(secrets.MasterKey), Previous: secret.Fingerprint(secrets.PreviousMasterKey)},
		AccessKey:  secrets.AccessKey, SecretKey: secrets.SecretKey, Logger: log.Named("admin"),
	})
	ready()
	defer context.AfterFunc(ctx, func() { log.Info("stopping, once the requests under way are done") })()
	servers, ctx := errgroup.WithContext(ctx)
	servers.Go(func() error { return s3.Serve(ctx, f.s3) })
	servers.Go(func() error { return adminServer.Serve(ctx, f.admin) })
	servers.Go(func() error { return n.Wait(ctx) })
	return servers.Wait()
}
