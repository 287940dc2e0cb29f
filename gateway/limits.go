package gateway

import (
	"time"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// S3's limits.
const (
	maxPutBytes          = 5 << 30 // also of a part, and of a copy
	minPartBytes         = 5 << 20
	maxMetadataBytes     = 2 << 10
	maxStoredHeaderBytes = 8 << 10
	maxPageItems         = 1000
	maxPageBuckets       = 10_000
	maxDeleteKeys        = 1000
)

// The gateway's own.
const (
	maxHeaderBytes = 32 << 10

	maxFormFieldBytes   = 64 << 10
	maxSettingXMLBytes  = 64 << 10
	maxCompleteXMLBytes = 4 << 20
	// A batch delete fits even if every byte of every key is escaped.
	maxDeleteXMLBytes = 8 << 20
)

// limits bound what a client can hold, and for how long.
type limits struct {
	transport.Limits
	// header is the time for a request's headers, or for a TLS handshake.
	header time.Duration
	// idle is how long an unused connection stays open. It is longer than the 90 s after which clients
	// commonly close theirs, so the server does not close one just as a client begins to send.
	idle time.Duration
	// admission is how long a request waits to be admitted, or for memory, before it gets SlowDown.
	admission time.Duration
	// resizing is how long an image waits for its turn. One ahead of it may take a second or two.
	resizing time.Duration
	drain    time.Duration
}

func defaultLimits(requests int, drain time.Duration) limits {
	return limits{
		Limits:    transport.Limits{Connections: 2 * requests, Stall: time.Minute, Grace: time.Second, Linger: 30 * time.Second},
		header:    20 * time.Second,
		idle:      2 * time.Minute,
		admission: 2 * time.Second,
		resizing:  5 * time.Second,
		drain:     drain,
	}
}
