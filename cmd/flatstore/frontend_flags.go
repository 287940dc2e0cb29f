package main

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"github.com/spf13/pflag"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/node/limits"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
)

// frontendFlags are those of the S3 and admin ports, and of the object layer behind them.
type frontendFlags struct {
	listen, admin       string
	adminCert, adminKey string
	publicURL           *url.URL
	accessLog           string
	catalog             string
	proxies             []string
	gateway             gateway.Config
	objects             objects.Config
	warm                warm.Config
}

func (f *frontendFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "listen", defaultListen, "`address` of the S3 port")
	flags.StringVar(&f.admin, "admin", defaultAdmin, "`address` of the admin port, which has the console")
	flags.StringVar(&f.catalog, "catalog", "", "keep the catalog in the PostgreSQL database at this `URL` (default: on the metaservers)")
	flags.StringVar(&f.gateway.CertFile, "tls-cert", "", "PEM `file` with the S3 port's certificate chain; reloaded when it changes")
	flags.StringVar(&f.gateway.KeyFile, "tls-key", "", "PEM `file` with its private key")
	flags.StringVar(&f.adminCert, "admin-tls-cert", "", "PEM `file` with the admin port's certificate chain")
	flags.StringVar(&f.adminKey, "admin-tls-key", "", "PEM `file` with its private key")
	flags.Func("public-url", "the `URL` at which clients reach the S3 port, for the console's links (default: that of --listen)", func(text string) (err error) {
		f.publicURL, err = parseServerURL(text)
		return err
	})
	flags.StringSliceVar(&f.gateway.Domains, "domain", nil, "serve BUCKET.`name` as a virtual host (repeatable)")
	flags.StringVar(&f.gateway.Region, "region", "", "accept only this region (default: any)")
	flags.StringSliceVar(&f.proxies, "trusted-proxy", nil, "believe forwarded headers from this address or `network` (repeatable)")
	flags.StringVar(&f.accessLog, "access-log", "", "append a line of JSON for each S3 request to this `file`; - is standard output")
	flags.Var(new(byteSize(limits.DefaultCacheBytes)), "cache", "memory for data that has been read lately; 0 turns the cache off, and a low --memory lowers the default")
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
	case (f.adminCert == "") != (f.adminKey == ""):
		return errors.New("--admin-tls-cert and --admin-tls-key go together")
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
