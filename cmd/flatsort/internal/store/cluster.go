package store

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/flatstore/flatstore/fds"
)

// A Cluster is the Store behind a client.
type Cluster struct{ *fds.Client }

// TractBytes implements Store.
func (Cluster) TractBytes() int { return fds.TractBytes }

// NewGUID implements Store.
func (Cluster) NewGUID() string {
	var guid fds.GUID
	_, _ = rand.Read(guid[:]) // It cannot fail.
	return guid.String()
}

// Create implements Store.
func (c Cluster) Create(ctx context.Context, text string, replicas int) (Blob, error) {
	guid, err := fds.ParseGUID(text)
	if err != nil {
		return nil, err
	}
	blob, err := c.Client.Create(ctx, fds.CreateOptions{GUID: guid, Replicas: replicas})
	return clusterBlob{blob}, err
}

// Open implements Store.
func (c Cluster) Open(ctx context.Context, text string) (Blob, error) {
	guid, err := fds.ParseGUID(text)
	if err != nil {
		return nil, err
	}
	blob, err := c.Client.Open(ctx, guid)
	return clusterBlob{blob}, err
}

// Delete implements Store.
func (c Cluster) Delete(ctx context.Context, text string) error {
	guid, err := fds.ParseGUID(text)
	if err != nil {
		return err
	}
	if err := c.Client.Delete(ctx, guid); !errors.Is(err, fds.ErrNotExist) {
		return err
	}
	return nil
}

type clusterBlob struct{ *fds.Blob }

func (b clusterBlob) ReadAt(ctx context.Context, buf []byte, offset int64) error {
	if n, err := b.ReaderAt(ctx).ReadAt(buf, offset); n < len(buf) {
		return err
	}
	return nil
}
