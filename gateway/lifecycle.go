package gateway

import "github.com/flatstore/flatstore/internal/catalog"

func (s *Server) putBucketLifecycle(c *call) error { return notImplemented.errorf("TODO") }

func (s *Server) getBucketLifecycle(c *call) error {
	return getDocument(catalog.LifecycleDocument, xmlType, noSuchLifecycle, "lifecycle rules")(s, c)
}

func (c *call) setExpiration(object *catalog.Object) {}

func (c *call) setAbortDate(upload *catalog.Upload) {}
