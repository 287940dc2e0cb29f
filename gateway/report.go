package gateway

import (
	"net/http"
	"strconv"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/flatstore/flatstore/internal/base/traffic"
)

// report passes a finished call, and its error, to Config.Observe.
func (s *Server) report(c *call, err error) {
	if s.observe == nil {
		return
	}
	r := traffic.Request{
		ID: c.id, Client: c.origin.Client, UserAgent: c.raw.UserAgent(), Account: c.identity.Account,
		Method: c.raw.Method, Bucket: c.target.bucket, Key: c.target.key,
		Status: c.status, SentBytes: c.sentBytes, Began: c.began, Wait: c.wait, Duration: time.Since(c.began),
	}
	if c.Request != nil {
		r.AccessKey = c.AccessKey
	}
	if c.route != nil {
		r.Operation = c.route.name
	}
	if c.versionID != nil {
		r.Version = c.versionID.String()
	}
	switch {
	case err == nil:
		r.ReceivedBytes = c.bodyBytes()
	case isDisconnection(c, err):
		r.Status = traffic.StatusClientLeft
	default:
		refusal := toRefusal(err)
		r.Status, r.ErrorCode = refusal.Status, refusal.Code
	}
	s.observe(r)
}

// bodyBytes returns the size of a body that was read to its end. It returns 0 for a
// body that was not, whose size is only the client's claim.
func (c *call) bodyBytes() int64 {
	if c.raw.ContentLength == 0 || c.route.isRead() || c.conn.InBody() {
		return 0
	}
	if size, err := strconv.ParseInt(c.header("X-Amz-Decoded-Content-Length"), 10, 64); err == nil {
		return max(0, min(size, maxPutBytes))
	}
	return max(0, c.raw.ContentLength)
}

// logFailure logs the server's faults as warnings or errors, and the client's at debug level.
func (s *Server) logFailure(c *call, err error) {
	level := zap.DebugLevel
	switch status := toRefusal(err).Status; {
	case isDisconnection(c, err), status == http.StatusNotImplemented:
	case status == http.StatusInternalServerError:
		level = zap.ErrorLevel
	case status > http.StatusInternalServerError:
		level = zap.WarnLevel
	}
	s.logCall(c, level, "request failed", err)
}

// logCall leaves out the query and the headers, which may hold a signature.
func (s *Server) logCall(c *call, level zapcore.Level, message string, err error) {
	entry := s.log.Check(level, message)
	if entry == nil {
		return
	}
	operation := c.raw.Method
	if c.route != nil {
		operation = c.route.name
	}
	entry.Write(zap.String("request", c.id), zap.String("client", c.origin.Client), zap.String("operation", operation),
		zap.String("bucket", c.target.bucket), zap.String("key", c.target.key), zap.Int("status", c.status), zap.Error(err))
}
