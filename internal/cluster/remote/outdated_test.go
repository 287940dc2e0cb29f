package remote

import (
	"errors"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/rpc"
)

func TestOnceTheFormatHasRisenTheFirstReleaseGetsOnlyTheLibrarysCalls(t *testing.T) {
	meta := newMeta()
	meta.layout = &model.Layout{Epoch: 1}
	server := hostMeta(t, newNetwork(t, true), meta).Server
	refused := func(protocol rpc.Protocol) (methods []rpc.Method) {
		for method := range methodDumpPage + 1 {
			reply := newDecoder(server.handle(t.Context(), &rpc.Request{Protocol: protocol, Method: method, Body: []byte{0}}).Body)
			if _, err := reply.outcome(); errors.Is(err, base.ErrRefused) {
				methods = append(methods, method)
			}
		}
		return methods
	}
	wantEqual(t, refused(rpc.Protocol1), []rpc.Method(nil))

	meta.layout = &model.Layout{Epoch: 2, Format: model.Format2}
	server.SetFormat(model.Format2)
	wantEqual(t, refused(rpc.Protocol2), []rpc.Method(nil))
	older := refused(rpc.Protocol1)
	for method, want := range map[rpc.Method]bool{
		methodDeleteTracts: true, methodReadTract: true, methodRead: true, methodCommit: true, methodHeartbeat: true, methodDumpPage: true,
		methodWriteTract: false, methodReadMutable: false, methodFreeTracts: false, methodApplyBlobOp: false, methodLayout: false, methodSuspect: false,
	} {
		if slices.Contains(older, method) != want {
			t.Errorf("method %d is refused: %v", method, !want)
		}
	}
}
