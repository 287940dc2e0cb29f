// Package rpc carries calls between the processes of a cluster, over authenticated TCP connections. It knows
// the size and class of a call, and nothing of its meaning. docs/internals/wire.md specifies the protocol.
//
// Flatstore has its own protocol, and not gRPC or net/rpc, because it needs control of these things:
//
//   - Memory. A large request stays with its sender until the server grants all of its memory,
//     from a budget for its class of work. One hung disk can take only half of a class.
//   - Copies. A tract is read straight into a buffer aligned for direct I/O, and a reply
//     straight into the caller's buffer.
//   - Queueing. Each large transfer has a connection to itself, so that heartbeats and catalog
//     lookups never wait behind it.
//   - Failure detection. Calls have no timeout, since a disk may be slow. Pings find a dead peer,
//     and a process that was itself paused does not blame its peers.
package rpc

import (
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

// Limits of a call.
const (
	// MaxRequestBytes bounds the body of a request.
	MaxRequestBytes = 64 << 20
	// MaxReplyBytes bounds the body of a reply.
	MaxReplyBytes = 256 << 20
	// MaxDataBytes bounds the data of either.
	MaxDataBytes = model.MaxTractBytes

	// A call within these shares a connection with others, and needs no grant.
	smallBodyBytes = 128 << 10
	smallDataBytes = 64 << 10
)

// A Class is a kind of work. Each class has its own memory budget and its own
// limit on calls, so that no class waits for another.
type Class uint8

// These values are part of the wire protocol, and must not change.
const (
	// Control is for heartbeats, probes, layouts and commands.
	Control Class = iota
	// Catalog is for the key-value store.
	Catalog
	// Read is for clients' reads.
	Read
	// Write is for clients' writes and deletes.
	Write
	// Repair is for copying between disks.
	Repair

	classes = iota
)

// A Protocol is a version of the methods and their messages. The frames are the same in all.
type Protocol uint8

// These values are part of the wire protocol, and must not change.
const (
	// Protocol1 is that of the first release. Programs built with its library still speak it.
	Protocol1 Protocol = 1
	// Protocol2 is that of the releases which know of the cluster's format number.
	Protocol2 Protocol = 2
	// NewestProtocol is what this release offers.
	NewestProtocol = Protocol2
)

// A Method tells the handler what is asked.
type Method uint8

// A Call is a request as its sender holds it. A message has a body, which the
// protocol checks, and data, which must have checksums of its own.
type Call struct {
	Class  Class
	Method Method
	// Target is the part of the server that is asked, such as a disk, or 0. A
	// target that hangs does not hold up the others.
	Target uint64
	Body   []byte
	Data   [][]byte
	// Into takes the data of the reply.
	Into []byte
	// Once forbids sending the request again when its connection breaks.
	Once bool
	// Since is the first protocol that has the method. An older server is not sent the call.
	Since Protocol
}

// A Request is a call as its handler sees it. Its slices are the handler's until it returns.
type Request struct {
	// Protocol is the newest that the caller and this server both speak.
	Protocol Protocol
	Method   Method
	Target   uint64
	Body     []byte
	// Data and Room are aligned for direct I/O. Room is as long as the caller's Into.
	Data, Room []byte
	// Scratch is empty, and may be appended to for the body of the reply.
	Scratch []byte
}

// A Reply answers a request. Its data is at most as long as the request's Room.
type Reply struct {
	Body []byte
	Data [][]byte
}

var (
	// ErrIncompatible means that a peer speaks another protocol, version or mode.
	// It comes with base.ErrUnavailable.
	ErrIncompatible = errors.New("incompatible peer")
	// ErrTooLarge means that a call was past a limit, and was not sent.
	ErrTooLarge = errors.New("the request is too large")

	errProtocol = errors.New("the peer broke the protocol")
	errDamaged  = errors.New("a frame was damaged on the way")
	errSilent   = errors.New("it does not answer")
	errStale    = errors.New("the connection died while it was idle")
	errIdle     = errors.New("the connection was idle")
	errClosed   = errors.New("the network is closed")
)

// unreachable says why an address cannot be used.
func unreachable(address string, cause error) error {
	switch {
	case errors.Is(cause, base.ErrWrongSecret), errors.Is(cause, base.ErrOlderRelease):
		return fmt.Errorf("%s: %w", address, cause)
	case errors.Is(cause, ErrIncompatible):
		return fmt.Errorf("%s is %w: %w", address, base.ErrUnavailable, cause)
	default:
		// A timeout or cancellation in here is not the caller's, and must not pass for it.
		return fmt.Errorf("%s is %w: %s", address, base.ErrUnavailable, cause.Error())
	}
}

func totalBytes(pieces [][]byte) (total int) {
	for _, piece := range pieces {
		total += len(piece)
	}
	return total
}
