package gateway

import (
	"errors"
	"io"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// Whatever a call keeps in memory while it may be waiting for its client counts against
// one budget: documents in either direction, pages of listings, lists of parts and
// resized images. The bytes of objects have budgets of their own, in the blob client.

// unbudgetedBytes is how much a call may hold without using the budget, so that small requests never
// wait for large ones. The limit on running requests bounds the total.
const unbudgetedBytes = 64 << 10

// Upper estimates of the memory that things take.
const (
	// documentCost and formCost are for each byte of a body, once it has been parsed too.
	documentCost, formCost = 2, 4
	// loadedPartBytes is for each part of an object, and openPartBytes for each that a reader has yet to send.
	loadedPartBytes, openPartBytes = 512, 160
	// storedEntryBytes is for each entry of a page as the catalog reads it, and listedEntryBytes
	// for what a listing keeps of it, beside its key.
	storedEntryBytes, listedEntryBytes = 4 << 10, 512
	// deletionBytes is for each object of a batch, and its outcome.
	deletionBytes = 256
	bucketBytes   = 1 << 10
	// ruleBytes is for each lifecycle rule as XML.
	ruleBytes = 4 << 10
)

// holdMemory sets how much memory the call holds, until it ends or sets another amount. It
// waits for room in the budget, and returns SlowDown if none comes.
func (c *call) holdMemory(bytes int) error {
	err := c.claimMemory(bytes)
	if errors.Is(err, transport.ErrNoRoom) {
		return slowDown.errorf("The gateway is holding as many large requests and responses as it can. Reduce your request rate.")
	}
	return err
}

func (c *call) claimMemory(bytes int) error {
	if bytes <= unbudgetedBytes {
		c.memory.Release()
		return nil
	}
	return c.memory.Hold(c.ctx, int64(bytes), c.server.limits.admission)
}

// holdMemoryAtLeast is holdMemory, but never lowers the amount.
func (c *call) holdMemoryAtLeast(bytes int) error {
	return c.holdMemory(max(bytes, int(c.memory.Held())))
}

// holdMemoryAtMost gives back what the call holds beyond so many bytes.
func (c *call) holdMemoryAtMost(bytes int) {
	if bytes <= unbudgetedBytes {
		bytes = 0
	}
	c.memory.Trim(int64(bytes))
}

// loadParts reads the list of the parts of the call's object, which may have megabytes.
func (c *call) loadParts() error {
	if err := c.holdMemory(c.object.PartCount * loadedPartBytes); err != nil {
		return err
	}
	return c.server.catalog.LoadParts(c.ctx, c.object)
}

// A meteredBody takes memory as its bytes arrive, so what a client only declares costs nothing.
type meteredBody struct {
	io.ReadCloser
	call *call
	// cost is the memory for each byte. Zero stops the meter.
	cost      int
	readBytes int
	// err is the budget's refusal. It is kept here since a parser may replace it with an error of its own.
	err error
}

func (m *meteredBody) Read(p []byte) (n int, err error) {
	if m.err == nil {
		n, err = m.ReadCloser.Read(p)
	}
	if n > 0 && m.cost > 0 {
		m.readBytes += n
		m.err = m.call.holdMemory(m.readBytes * m.cost)
	}
	if m.err != nil {
		return 0, m.err
	}
	return n, err
}
