package gateway

import (
	"errors"
	"io"

	"github.com/flatstore/flatstore/internal/base/transport"
)

// Whatever a call keeps in memory while it may be waiting for its client counts against
// one budget: documents in either direction, pages of listings, lists of parts and
// resized images. The bytes of objects have budgets of their own, in the blob client.

// freeBytes is what a call may hold beside the budget. So small requests never
// wait for large ones, and the limit on running requests bounds their sum.
const freeBytes = 64 << 10

// The memory that things take, as estimates from above.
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

// hold says how much memory the call needs from now on, until it ends or says otherwise.
func (c *call) hold(bytes int) error {
	err := c.claim(bytes)
	if errors.Is(err, transport.ErrNoRoom) {
		return slowDown.errorf("The gateway is holding as many large requests and responses as it can. Reduce your request rate.")
	}
	return err
}

func (c *call) claim(bytes int) error {
	if bytes <= freeBytes {
		c.memory.Release()
		return nil
	}
	return c.memory.Hold(c.ctx, int64(bytes), c.server.limits.admission)
}

// holdAtLeast is hold, but gives nothing back.
func (c *call) holdAtLeast(bytes int) error { return c.hold(max(bytes, int(c.memory.Held()))) }

// holdAtMost gives back what the call holds beyond so many bytes.
func (c *call) holdAtMost(bytes int) {
	if bytes <= freeBytes {
		bytes = 0
	}
	c.memory.Trim(int64(bytes))
}

// loadParts reads the list of the parts of the call's object, which may have megabytes.
func (c *call) loadParts() error {
	if err := c.hold(c.object.PartCount * loadedPartBytes); err != nil {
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
	// err is that of the budget, which a parser may not pass on as it is.
	err error
}

func (m *meteredBody) Read(p []byte) (n int, err error) {
	if m.err == nil {
		n, err = m.ReadCloser.Read(p)
	}
	if n > 0 && m.cost > 0 {
		m.readBytes += n
		m.err = m.call.hold(m.readBytes * m.cost)
	}
	if m.err != nil {
		return 0, m.err
	}
	return n, err
}
