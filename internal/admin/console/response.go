package console

import (
	"io"
	"net/http"
	"time"
)

const (
	// stallTimeout is how long a body may make no progress, in either direction.
	stallTimeout = time.Minute
	// writeBytes is the progress that a download must make in that time.
	writeBytes = 256 << 10
	// maxRefusedBytes is more than the page sends in one request, for any file below 600 GB.
	maxRefusedBytes = 64 << 20
)

// A response passes on S3's status and bytes, and none of the headers by which
// an object could have itself rendered, decoded or cached on the console's origin.
type response struct {
	browser                  http.ResponseWriter
	contentType, disposition string
	upload                   *upload
	header                   http.Header
}

func (r *response) Header() http.Header {
	if r.header == nil {
		r.header = http.Header{}
	}
	return r.header
}

func (r *response) WriteHeader(status int) {
	out := r.browser.Header()
	for name, values := range r.header {
		name = http.CanonicalHeaderKey(name)
		switch name {
		case "Accept-Ranges", "Content-Length", "Content-Range", "Etag", "Last-Modified", "X-Amz-Request-Id",
			"X-Amz-Transition-Default-Minimum-Object-Size":
			out[name] = values
		}
	}
	out.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	if status >= http.StatusBadRequest {
		out.Set("Content-Type", "application/xml")
		if r.upload != nil {
			// A browser that is cut off while it sends reports that, and not the reason.
			_, _ = io.CopyN(io.Discard, r.upload, maxRefusedBytes)
		}
	} else if out.Set("Content-Type", r.contentType); r.disposition != "" {
		out.Set("Content-Disposition", r.disposition)
	}
	r.allowProgress()
	r.browser.WriteHeader(status)
}

func (r *response) allowProgress() {
	_ = http.NewResponseController(r.browser).SetWriteDeadline(time.Now().Add(stallTimeout)) // If that fails, so will the write.
}

// Write needs WriteHeader to have been called, as the gateway always has.
func (r *response) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		r.allowProgress()
		var n int
		n, err = r.browser.Write(p[written:min(written+writeBytes, len(p))])
		written += n
	}
	return written, err
}

// FlushError is what an http.ResponseController calls.
func (r *response) FlushError() error { return http.NewResponseController(r.browser).Flush() }

// An upload is a body that fails once it stalls.
type upload struct {
	io.ReadCloser
	control *http.ResponseController
	// ended is the body's last error. A Read after that must set no deadline, since net/http is then reading to
	// detect a disconnect.
	ended error
}

func (u *upload) Read(p []byte) (n int, err error) {
	if u.ended == nil {
		_ = u.control.SetReadDeadline(time.Now().Add(stallTimeout)) // If that fails, so will the read.
		n, u.ended = u.ReadCloser.Read(p)
	}
	return n, u.ended
}
