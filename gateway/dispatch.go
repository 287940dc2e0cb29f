package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/transport"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

// ServeHTTP handles one request. A program that calls it without Serve must itself cut off the clients that stall.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := s.newCall(w, r)
	defer c.admission.Release()
	defer c.memory.Release()
	err := catchPanic(func() error { return s.dispatch(c) })
	defer s.report(c, err)
	if err == nil {
		s.logCall(c, zap.DebugLevel, "request served", nil)
		return
	}
	if c.status != 0 {
		s.logFailure(c, err)
		panic(http.ErrAbortHandler) // Break the connection, or the client would take a partial response for a whole one.
	}
	s.refuse(c, err)
}

// catchPanic turns a panic of run into an error.
func catchPanic(run func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("panic: %v\n%s", value, debug.Stack())
		}
	}()
	return run()
}

func (s *Server) dispatch(c *call) (err error) {
	hostBucket := s.domains.bucketOf(c.origin.Host)
	if c.target, err = parseTarget(hostBucket, c.raw.URL.Path); err != nil {
		return err
	}
	if c.raw.Header["Origin"] != nil && c.target.bucket != "" {
		// Errors are ignored here: the same lookups are made again after authentication, and reported then.
		if bucket, err := s.catalog.Bucket(c.ctx, c.target.bucket); err == nil {
			c.corsAllows, _ = s.applyCORS(c, bucket)
		}
	}
	if err := s.authenticate(c, hostBucket); err != nil {
		return err
	}
	if c.route, err = s.router.find(c); err != nil {
		return err
	}
	if err := c.route.checkSupported(c); err != nil {
		return err
	}
	if c.Query.Has("versionId") {
		if c.versionID, err = parseVersion("versionId", c.Query.Get("versionId")); err != nil {
			return err
		}
	}
	// The signature is verified first, so that forged requests cannot use up the limit on running requests.
	if err := s.admit(c); err != nil {
		return err
	}
	if c.route.rule.scope != accountScope {
		if err := s.openTarget(c); err != nil {
			return err
		}
		if c.raw.Header["Origin"] == nil {
			c.varyByOrigin(c.bucket)
		}
	}
	if err := c.chooseResize(); err != nil {
		return err
	}
	return s.authorizeAndRun(c)
}

// authenticate is the only place where a request's signature is verified. The body's hash and chunk
// signatures are verified later, as the handler reads it through Request.Body.
func (s *Server) authenticate(c *call, hostBucket string) (err error) {
	if c.raw.Method == http.MethodOptions {
		// A signature in a preflight's URL belongs to the request that will follow, so it is not checked.
		c.Request = &auth.Request{Header: c.raw.Header}
	} else if boundary := c.formBoundary(); boundary != "" {
		err = s.verifyForm(c, boundary)
	} else {
		c.Request, err = s.verifier.Verify(c.signedRequest(), hostBucket)
	}
	if err == nil && !c.Anonymous() {
		c.identity = c.Principal.(accounts.Identity)
	}
	return err
}

// signedRequest returns the request to verify, with the Host that the client sent and not a proxy's. A body
// that may be a large document is counted against the memory budget as it is read.
func (c *call) signedRequest() *http.Request {
	metered := c.raw.ContentLength != 0 && (c.raw.Method != http.MethodPut || c.target.level() != objectLevel)
	if !metered && c.origin.Host == c.raw.Host {
		return c.raw
	}
	signed := c.raw.WithContext(c.ctx)
	signed.Host = c.origin.Host
	if metered {
		signed.Body = &meteredBody{ReadCloser: c.raw.Body, call: c, cost: documentCost}
	}
	return signed
}

// admit waits until fewer than Config.Requests are running, or returns SlowDown.
func (s *Server) admit(c *call) error {
	err := c.admission.Hold(c.ctx, 1, s.limits.admission)
	if errors.Is(err, transport.ErrNoRoom) {
		return slowDown.errorf("The gateway is serving as many requests as it can. Reduce your request rate.")
	}
	return err
}

// openTarget looks up the call's bucket. For a read of the current
// version, it gets the object in the same catalog read.
func (s *Server) openTarget(c *call) (err error) {
	const ownerHeader = "X-Amz-Expected-Bucket-Owner"
	if c.route.rule.scope != objectScope || c.versionID != nil || !c.route.isRead() {
		c.bucket, err = s.openBucket(c, c.target.bucket, ownerHeader)
		return err
	}
	if c.bucket, c.object, err = s.catalog.BucketAndObject(c.ctx, c.target.bucket, c.target.key); err != nil {
		return err
	}
	return c.checkOwner(c.bucket, ownerHeader)
}

// openBucket looks up a bucket that the call touches. The named header, if it
// was sent, says whose the bucket must be.
func (s *Server) openBucket(c *call, name, ownerHeader string) (*catalog.Bucket, error) {
	bucket, err := s.catalog.Bucket(c.ctx, name)
	if err != nil {
		return nil, err
	}
	return bucket, c.checkOwner(bucket, ownerHeader)
}

func (c *call) checkOwner(bucket *catalog.Bucket, header string) error {
	if owner := c.header(header); owner != "" && owner != bucket.Owner {
		return accessDenied.errorf("Access Denied: the bucket does not have the expected owner.")
	}
	return nil
}
