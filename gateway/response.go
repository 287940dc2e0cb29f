package gateway

import (
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/flatstore/flatstore/gateway/internal/s3xml"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const xmlType = "application/xml"

// set sets a response header, with the name spelled as given: clients show the
// names of metadata as they arrive, and S3's are in lower case.
func (c *call) set(name, value string) {
	if c.usedValues == len(c.values) {
		c.response.Header()[name] = []string{value}
		return
	}
	c.values[c.usedValues] = value
	c.response.Header()[name] = c.values[c.usedValues:][:1:1]
	c.usedValues++
}

// setAlways sets a header that the response has even if it is an error.
func (c *call) setAlways(name, value string) {
	c.alwaysHeaders = append(c.alwaysHeaders, catalog.Header{Name: name, Value: value})
}

func (c *call) expectsContinue() bool { return len(c.raw.Header["Expect"]) > 0 }

// begin sends the status and the headers. After that, an error can only be reported by breaking the connection.
func (c *call) begin(status int) {
	if status < http.StatusMultipleChoices && c.raw.ContentLength == 0 && c.expectsContinue() {
		c.sendContinue()
	}
	c.status, c.wait = status, time.Since(c.began)
	for _, header := range c.alwaysHeaders {
		c.set(header.Name, header.Value)
	}
	c.set("x-amz-request-id", c.id)
	c.response.WriteHeader(status)
}

// sendContinue sends the 100 that net/http leaves out for an empty body. Without
// it, boto3 misreads the next response on the connection.
func (c *call) sendContinue() {
	header := c.response.Header()
	final := maps.Clone(header)
	clear(header)
	c.response.WriteHeader(http.StatusContinue)
	maps.Copy(header, final)
}

// reply sends a response that has no body.
func (c *call) reply(status int) error {
	c.begin(status)
	return nil
}

// replyXML sends a document, and releases it.
func (c *call) replyXML(document *s3xml.Document) error {
	return c.sendXML(http.StatusOK, document)
}

func (c *call) sendXML(status int, document *s3xml.Document) error {
	defer document.Release()
	rest := document.Finish()
	if c.status == 0 {
		return c.send(status, xmlType, rest)
	}
	if err := document.Err(); err != nil {
		return err
	}
	if _, err := c.write(rest); err != nil {
		return err
	}
	return c.flush()
}

// An xmlStream begins a response of unknown length, when a document turns out to be longer
// than one piece. All its headers must have been set, and nothing can be refused afterwards.
type xmlStream struct{ *call }

func (s xmlStream) Write(p []byte) (int, error) {
	if s.status == 0 {
		s.set("Content-Type", xmlType)
		s.begin(http.StatusOK)
		s.conn.Cork()
	}
	return s.write(p)
}

func (c *call) send(status int, contentType string, body []byte) error {
	c.set("Content-Type", contentType)
	c.set("Content-Length", strconv.Itoa(len(body)))
	c.begin(status)
	c.conn.Cork()
	if _, err := c.write(body); err != nil {
		return err
	}
	return c.flush()
}

func (c *call) write(p []byte) (int, error) {
	n, err := c.response.Write(p)
	if c.raw.Method != http.MethodHead {
		c.sentBytes += int64(n)
	}
	return n, err
}

// flush ends a response that was corked.
func (c *call) flush() error {
	if err := http.NewResponseController(c.response).Flush(); err != nil {
		return err
	}
	return c.conn.Uncork()
}
