package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/node"
	"github.com/flatstore/flatstore/internal/node/limits"
)

// clusterFlags say how a server connects to the other servers.
type clusterFlags struct {
	// listenFlag and metaFlag are this command's names for the two flags, such as "cluster-listen" and "peers".
	listenFlag, metaFlag string
	// roles are those of a tractserver, unless the command sets them.
	roles  limits.Roles
	limits limitFlags

	listen, advertise string
	meta              []string
	plaintext         bool
	holdFormat        bool
}

// registerListen adds --memory too: a command that can listen is a server.
func (f *clusterFlags) registerListen(flags *pflag.FlagSet, name, usage string) {
	f.listenFlag = name
	flags.StringVar(&f.listen, name, "", usage)
	flags.StringVar(&f.advertise, "advertise", "", "`address` at which the other servers reach that port, if it is not the same")
	f.limits.register(flags)
}

func (f *clusterFlags) registerMeta(flags *pflag.FlagSet, name, usage string) {
	f.metaFlag = name
	flags.StringSliceVar(&f.meta, name, nil, usage)
}

func (f *clusterFlags) registerPlaintext(flags *pflag.FlagSet) {
	flags.BoolVar(&f.plaintext, "plaintext", false, "talk to the other servers without TLS; all must agree")
}

func (f *clusterFlags) registerHoldFormat(flags *pflag.FlagSet) {
	flags.BoolVar(&f.holdFormat, "hold-format", false, "keep the cluster's format from rising by itself, so that you can go back to the older release")
}

// require refuses to start without the flags that a server cannot do without.
func (f *clusterFlags) require(listen, meta bool) error {
	switch {
	case listen && f.listen == "":
		return fmt.Errorf("--%s is required", f.listenFlag)
	case meta && len(f.meta) == 0:
		return fmt.Errorf("--%s is required: the addresses of the metaservers", f.metaFlag)
	}
	return nil
}

// configure plans the limits, finds the secret, and binds the port if there is one.
func (f *clusterFlags) configure(find func(secret.Name, string) (secret.Secret, error), dir string, log *zap.Logger) (node.Config, error) {
	config := node.Config{Plaintext: f.plaintext, Name: hostname(), Release: thisBuild().Version, HoldFormat: f.holdFormat, Logger: log}
	for _, address := range f.meta {
		address = strings.TrimSpace(address)
		if err := checkAddress(f.metaFlag, address); err != nil {
			return config, err
		}
		if slices.Contains(config.Meta, address) {
			return config, fmt.Errorf("--%s names %s twice", f.metaFlag, address)
		}
		config.Meta = append(config.Meta, address)
	}
	roles := cmp.Or(f.roles, limits.Roles{Disks: true})
	roles.Port, roles.Peers = f.listen != "", f.listen != "" || len(f.meta) > 0
	var err error
	if config.Limits, err = f.limits.plan(roles, log); err != nil {
		return config, err
	}
	found, err := find(secret.ClusterSecret, dir)
	config.Secret = found.Value
	if err != nil || f.listen == "" {
		return config, err
	}
	if config.Listener, err = listen(f.listenFlag, f.listen); err != nil {
		return config, err
	}
	config.Address = cmp.Or(f.advertise, ownAddress(f.listen, config.Listener, config.Meta))
	return config, checkAddress("advertise", config.Address)
}

func checkAddress(flag, address string) error {
	host, port, err := net.SplitHostPort(address)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number == 0 || host == "" || net.ParseIP(host).IsUnspecified() {
		return fmt.Errorf("--%s %q: want HOST:PORT", flag, address)
	}
	return nil
}

// ownAddress returns the address by which others should know a port. For one on
// every interface, that is its entry among the metaservers, or else this
// machine's address on the route to them, or else its name.
func ownAddress(asked string, listener net.Listener, meta []string) string {
	bound := listener.Addr().(*net.TCPAddr)
	port := strconv.Itoa(bound.Port)
	if host, _, err := net.SplitHostPort(asked); err == nil && !bound.IP.IsUnspecified() {
		return net.JoinHostPort(host, port)
	}
	var own string
	for _, address := range meta {
		// A UDP socket finds its route without sending anything.
		route, err := net.Dial("udp", address)
		if err != nil {
			continue
		}
		local, remote := route.LocalAddr().(*net.UDPAddr), route.RemoteAddr().(*net.UDPAddr)
		route.Close()
		if local.IP.Equal(remote.IP) && remote.Port == bound.Port {
			return address
		}
		own = cmp.Or(own, local.IP.String())
	}
	return net.JoinHostPort(cmp.Or(own, hostname()), port)
}

func hostname() string {
	name, _ := os.Hostname() // Without one, it is "localhost".
	return cmp.Or(name, "localhost")
}

// runNode opens a node, gives it to serve, and closes it. Being stopped while it
// waits for the others is no error.
func runNode(ctx context.Context, config node.Config, serve func(*node.Node) error) error {
	n, err := node.Open(ctx, config)
	if err == nil {
		err = errors.Join(serve(n), n.Close())
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
