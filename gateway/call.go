package gateway

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/base/forwarded"
	"github.com/flatstore/flatstore/internal/base/transport"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/resize"
)

// A call is one request and its response.
type call struct {
	// Request is what was signed, and is nil until that has been verified.
	// Handlers take headers, parameters and the body from it, never from raw.
	*auth.Request
	server *Server
	ctx    context.Context
	id     string
	raw    *http.Request
	conn   connection
	began  time.Time
	// admission counts the call against Config.Requests, and memory against Config.DocumentBytes.
	admission, memory transport.Claim

	origin    forwarded.Origin
	target    target
	versionID *catalog.VersionID
	identity  accounts.Identity
	route     *route
	// bucket is the target's bucket. It is nil for ListBuckets and CreateBucket.
	bucket *catalog.Bucket
	// object is the stored object, for a route with objectScope. The handler may alter it.
	object *catalog.Object
	// resizing is the bucket's configuration, if the request is for a resized image.
	resizing *resize.Configuration
	// form is nil unless the request is a browser's form upload.
	form *form
	// readDocument returns the same body each time.
	readDocument func() ([]byte, error)
	corsAllows   bool

	// alwaysHeaders are the response headers that are sent even with an error.
	alwaysHeaders []catalog.Header
	response      http.ResponseWriter
	// status is zero until the response has begun.
	status int
	// wait is the time from began to the start of the response.
	wait      time.Duration
	sentBytes int64
	// values backs the response's headers, to save an allocation for each.
	values     [8]string
	usedValues int
}

func (s *Server) newCall(w http.ResponseWriter, r *http.Request) *call {
	var id [8]byte
	binary.BigEndian.PutUint64(id[:], s.lastRequestID.Add(1))
	c := &call{server: s, ctx: r.Context(), id: hex.EncodeToString(id[:]), raw: r, response: w, origin: s.proxies.OriginOf(r)}
	client := transport.ConnOf(c.ctx)
	c.conn, c.began = connectionOf(c.ctx, client), time.Now()
	c.admission, c.memory = s.running.Claim(client), s.memory.Claim(client)
	c.conn.Parsed(r)
	if r.ContentLength != 0 {
		c.conn.BeginBody()
	}
	return c
}

// header is Header.Get for a name that is already in canonical form.
func (c *call) header(name string) string {
	if values := c.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// intParameter returns an integer query parameter, which must lie between least and most.
func (c *call) intParameter(name string, fallback, least, most int) (int, error) {
	if !c.Query.Has(name) {
		return fallback, nil
	}
	number, err := strconv.Atoi(c.Query.Get(name))
	if err != nil || number < least || number > most {
		return 0, badArgument(name, c.Query.Get(name), "must be an integer from %d to %d", least, most)
	}
	return number, nil
}

// document returns the body of a request that sets something. A policy's
// condition may have read it before the handler does.
func (c *call) document() ([]byte, error) {
	if c.readDocument == nil {
		c.readDocument = sync.OnceValues(func() ([]byte, error) {
			body, err := c.Body(auth.BodyOptions{})
			if err != nil {
				return nil, err
			}
			return body.ReadAll(maxSettingXMLBytes)
		})
	}
	return c.readDocument()
}

// readSetting decodes the XML body, and refuses any element that into has no field for.
func (c *call) readSetting(into any) error {
	body, err := c.document()
	if err != nil {
		return err
	}
	return s3xml.DecodeStrict(body, into)
}

// readXML reads and decodes an XML body, after verifying its signature and checksums.
func readXML(body *auth.Body, limitBytes int64, decode func([]byte, any) error, into any) error {
	data, err := body.ReadAll(limitBytes)
	if err != nil {
		return err
	}
	return decode(data, into)
}
