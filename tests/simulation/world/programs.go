package world

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"time"

	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/frontend"
	"github.com/flatstore/flatstore/internal/node/standalone"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/warm"
	"github.com/flatstore/flatstore/metaserver"
	"github.com/flatstore/flatstore/tractserver"
)

const (
	clusterPort, s3Port, adminPort = 7000, 9000, 9001

	accessKey, secretKey = "simulated", "simulated secret key"
	masterKey            = "the simulated cluster's master key"
	clusterSecret        = "the simulated cluster's secret"
)

func secrets() node.Secrets {
	return node.Secrets{AccessKey: accessKey, SecretKey: secretKey, MasterKey: masterKey}
}

func (s *server) address(port int) string { return fmt.Sprintf("%s:%d", s.name, port) }

// metaDir is a path on the server's volume.
func (s *server) metaDir() string { return standalone.MetaDir(s.world.dir) }

// program returns the process's main function: what the flatstore command does once it has read its flags.
func (s *server) program(r *run) func(context.Context) error {
	p := s.world.plan
	config := node.Config{
		Name: s.name, Release: "simulated", HoldFormat: p.holdFormat, Logger: r.log, Dial: r.host.Dial,
		WallClock: func() time.Time { return time.Now().Add(time.Duration(s.clockError.Load())) },
	}
	if s.role != serveRole {
		config.Meta, config.Secret, config.Plaintext = s.world.metaAddresses(), clusterSecret, p.plaintext
	}
	if s.role == metaserverRole || s.role == tractserverRole {
		config.Listener, config.Address = r.host.Listen(clusterPort), s.address(clusterPort)
	}
	meta := metaserver.Config{Dir: s.metaDir(), ReplaceAfter: p.replaceAfter}
	if s.volume != nil {
		meta.Files = s.volume.Mount(r.Process)
	}
	disk := tractserver.Config{ScrubInterval: p.scrubInterval, Domain: s.domain, OpenDevice: r.openDevice}
	objectConfig, warmConfig := objects.Config{Grace: p.grace, OrphanAge: p.orphanAge}, warm.Config{After: p.warmAfter}

	switch s.role {
	case metaserverRole:
		config.Metaserver = &meta
		return withNode(config, func(ctx context.Context, n *node.Node) error {
			n.Lead()
			return n.Wait(ctx)
		})
	case tractserverRole:
		return withNode(config, func(ctx context.Context, n *node.Node) error {
			places := make([]node.Place, len(r.drives))
			for i, d := range r.drives {
				places[i].Config = disk
				places[i].Path = d.path
			}
			return n.ServeDisks(ctx, places, func(node.Place, node.Disk) {})
		})
	case gatewayRole:
		ports := s.ports(r)
		return withNode(config, func(ctx context.Context, n *node.Node) error {
			n.StartObjects(objectConfig, warmConfig, secrets(), writeonce.Options{CacheBytes: p.cacheBytes, Here: s.domain, SpillDir: s.world.dir})
			return frontend.Serve(ctx, n, ports, func() {})
		})
	}
	ports, whole := s.ports(r), standalone.Config{
		Dir: s.world.dir, Disk: disk, Meta: meta, Objects: objectConfig, Warm: warmConfig, Secrets: secrets(), CacheBytes: p.cacheBytes, Cluster: config,
	}
	for _, d := range r.drives {
		whole.Disks = append(whole.Disks, d.path)
	}
	return func(ctx context.Context) error {
		n, err := standalone.Open(ctx, whole)
		if err != nil {
			return err
		}
		return errors.Join(frontend.Serve(ctx, n, ports, func() {}), n.Close())
	}
}

func withNode(config node.Config, serve func(context.Context, *node.Node) error) func(context.Context) error {
	return func(ctx context.Context) error {
		n, err := node.Open(ctx, config)
		if err != nil {
			return err
		}
		return errors.Join(serve(ctx, n), n.Close())
	}
}

func (s *server) ports(r *run) frontend.Config {
	return frontend.Config{
		S3: r.host.Listen(s3Port), Admin: r.host.Listen(adminPort), PublicURL: &url.URL{Scheme: "http", Host: s.address(s3Port)},
		Secrets: secrets(), Logger: r.log,
	}
}

func (r *run) openDevice(path string) (device.Device, error) {
	for _, d := range r.drives {
		if d.path == path {
			return d.Open(r.Process), nil
		}
	}
	return nil, fmt.Errorf("open %s: %w", path, fs.ErrNotExist)
}
