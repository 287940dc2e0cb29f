package fds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/blob/mutable"
	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/secret"
	"github.com/flatstore/flatstore/internal/cluster/view"
	"github.com/flatstore/flatstore/tlt"
)

// TractBytes is the size of a tract.
const TractBytes = 8 << 20

const (
	// retryTimeout is how long one transfer or operation is retried.
	retryTimeout = 20 * time.Second
	// The default SimultaneousLimit is two transfers for each disk, within these
	// bounds.
	minLimit, maxLimit = 4, 32
)

// A GUID names a blob.
type GUID = tlt.GUID

// ParseGUID reads the 32 hexadecimal digits that a GUID's String method writes.
func ParseGUID(text string) (GUID, error) { return tlt.ParseGUID(text) }

// Config says how to reach a cluster.
type Config struct {
	// Meta has the addresses of metaservers. Any one that answers is enough.
	Meta []string
	// Secret is the cluster secret.
	Secret string
	// Plaintext turns TLS off. It must match the servers' setting.
	Plaintext bool
	// SimultaneousLimit is the most tract transfers in flight. If 0, it is chosen from the cluster.
	SimultaneousLimit int
}

// FindSecret returns the cluster secret from FLATSTORE_CLUSTER_SECRET, from the
// file that FLATSTORE_CLUSTER_SECRET_FILE names, or else from the data directory
// of a `flatstore serve`, unless dataDir is empty.
func FindSecret(dataDir string) (string, error) {
	found, err := secret.Find(secret.ClusterSecret, dataDir)
	return found.Value, err
}

// A Client is safe for concurrent use.
type Client struct {
	network *remote.Network
	cluster *view.View
	blobs   *mutable.Client
	limit   int
	pool    buffer.Pool

	// open ends when the client is closed.
	open  context.Context
	close context.CancelFunc
}

// Dial connects to a cluster. ctx limits only the connecting. The client must
// be closed.
func Dial(ctx context.Context, config Config) (*Client, error) {
	if len(config.Meta) == 0 {
		return nil, errors.New("no address of a metaserver was given")
	}
	if config.SimultaneousLimit < 0 {
		return nil, fmt.Errorf("a simultaneous limit of %d: %w", config.SimultaneousLimit, ErrOutOfRange)
	}
	network, err := remote.NewNetwork(remote.Config{Secret: config.Secret, Plaintext: config.Plaintext})
	if err != nil {
		return nil, err
	}
	c := &Client{network: network, cluster: view.NewView(network.Leader(config.Meta, "", nil), network.Disk)}
	layout, err := c.cluster.Refresh(ctx)
	if err != nil {
		network.Close()
		return nil, err
	}
	c.limit = cmp.Or(config.SimultaneousLimit, min(max(2*len(layout.Active()), minLimit), maxLimit))
	c.blobs = mutable.NewClient(c.cluster, retryTimeout, c.limit)
	c.open, c.close = context.WithCancel(context.Background())
	return c, nil
}

// Close ends the calls under way with ErrClosed, and closes the connections.
func (c *Client) Close() error {
	c.close()
	c.network.Close()
	return nil
}

// SimultaneousLimit returns how many tract transfers to keep in flight. More wait their turn.
func (c *Client) SimultaneousLimit() int { return c.limit }

// within runs call with a context that also ends, with ErrClosed, when open
// does.
func within[T any](ctx, open context.Context, call func(context.Context) (T, error)) (result T, err error) {
	if open.Err() != nil {
		return result, ErrClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(open, func() { cancel(ErrClosed) })()
	return call(ctx)
}
