package remote

import (
	"context"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

// Until the cluster's format rises, peers that speak protocol 1 are served like any
// other. From then on they are served only what the fds library asks for, since
// programs that were built with it must keep working, and the first release's servers must not.

// firstProtocol returns the oldest protocol that has a method.
func firstProtocol(method rpc.Method) rpc.Protocol {
	if method >= methodAttest {
		return rpc.Protocol2
	}
	return rpc.Protocol1
}

// libraryCalls reports whether the fds library uses a method.
func libraryCalls(method rpc.Method) bool {
	switch method {
	case methodWriteTract, methodReadMutable, methodFreeTracts, methodApplyBlobOp, methodLayout, methodSuspect, methodExecute:
		return true
	}
	return false
}

// checkProtocol refuses a peer that cannot read a format.
func checkProtocol(protocol rpc.Protocol, format model.Format) error {
	if protocol > rpc.Protocol1 || format <= model.Format1 {
		return nil
	}
	return fmt.Errorf("%w: the cluster has been upgraded to format %d, which this release of Flatstore cannot read: upgrade this server too",
		base.ErrRefused, format)
}

// admit tells the leader that a gateway of an older release has called. Once the
// cluster's format has risen, it refuses the call.
func (c *metaCall) admit(ctx context.Context, method rpc.Method) error {
	switch {
	case c.protocol > rpc.Protocol1:
		return nil
	case method == methodRead, method == methodCommit:
		c.local.NoteOlderClient(true)
	case method == methodLayout:
		c.local.NoteOlderClient(false)
	}
	if libraryCalls(method) {
		return nil
	}
	return c.refuseOutdated(ctx)
}

// refuseOutdated goes by the leader's own layout, so no call is granted after the format has risen.
func (c *metaCall) refuseOutdated(ctx context.Context) error {
	if c.protocol > rpc.Protocol1 {
		return nil
	}
	layout, err := c.local.Layout(ctx, nil)
	if err != nil {
		return err
	}
	return checkProtocol(c.protocol, layout.Format)
}

// SetFormat tells the server of the cluster's format, if that is higher than it knew.
// It then hangs up on the metaservers of an older release.
func (s *Server) SetFormat(format model.Format) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if int64(format) > s.format.Load() {
		s.format.Store(int64(format))
	}
	if format > model.Format1 {
		s.endOlderStreams()
	}
}

// acceptStream keeps a metaserver that cannot read the tables from being elected.
func (s *Server) acceptStream(ctx context.Context, stream *rpc.Stream) {
	if stream.Protocol() == rpc.Protocol1 {
		stream.CloseWith(s.olderStreams)
	}
	if s.checkProtocol(stream.Protocol()) != nil {
		stream.Close()
		return
	}
	s.acceptRaft(ctx, stream)
}

func (s *Server) checkProtocol(protocol rpc.Protocol) error {
	return checkProtocol(protocol, model.Format(s.format.Load()))
}
