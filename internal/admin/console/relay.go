package console

import (
	"bytes"
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"
)

const (
	downloadPath = api + "download"
	// relayHost is the Host of relayed requests. The console's own name might be taken for a bucket's virtual host.
	relayHost = "console"
)

type adminRoute struct{ method, path string }

// adminRoutes are those that the page uses. A session reaches no other.
func adminRoutes() []adminRoute {
	const get, post = http.MethodGet, http.MethodPost
	return []adminRoute{
		{get, "/v1/status"}, {get, "/v1/traffic"}, {get, "/v1/buckets"}, {post, "/v1/command"},
		{get, "/v1/accounts"}, {post, "/v1/accounts"}, {get, "/v1/keys"}, {post, "/v1/keys"}, {post, "/v1/keys/revoke"},
	}
}

// relayRequest returns a request for target that comes from r's client, so that a
// policy on addresses, or on TLS, sees the browser and not the console.
func relayRequest(r *http.Request, target *url.URL) *http.Request {
	out := r.WithContext(r.Context())
	out.URL, out.Host, out.RequestURI, out.Header = target, relayHost, target.RequestURI(), http.Header{}
	for name, values := range r.Header {
		switch name {
		case "Content-Length", "Content-Type", "If-None-Match", "If-Range", "Range", "User-Agent", "X-Forwarded-For", "X-Forwarded-Proto":
		default:
			if !strings.HasPrefix(name, "X-Amz-") {
				continue
			}
		}
		out.Header[name] = values
	}
	return out
}

// pathOf joins a bucket and a key into a path. The page sends them separately, since a browser would resolve
// the dots of a key such as a/../b. It refuses a bucket name that would make a part of the key look like the
// bucket, or the reverse.
func pathOf(w http.ResponseWriter, bucket, key string) (joined string, ok bool) {
	switch {
	case strings.Contains(bucket, "/") || bucket == "" && key != "":
		refuse(w, http.StatusBadRequest, "InvalidBucketName", "A bucket's name cannot be empty, or have a slash.")
		return "", false
	case key == "":
		return "/" + bucket, true
	}
	return "/" + bucket + "/" + key, true
}

func versionQuery(version string) string {
	if version == "" {
		return ""
	}
	return "versionId=" + url.QueryEscape(version)
}

func (c *Console) relayAdmin(w http.ResponseWriter, r *http.Request, s *session) {
	out := relayRequest(r, &url.URL{Path: strings.TrimPrefix(r.URL.Path, api+"admin"), RawQuery: r.URL.RawQuery})
	limitBytes := int64(maxJSONBytes)
	if s.identity.Root {
		limitBytes = maxAdminJSONBytes
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limitBytes))
	if err == nil {
		out.Body = io.NopCloser(bytes.NewReader(body))
		err = s.signer.Sign(out, body, time.Now())
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, "InvalidArgument", err.Error())
		return
	}
	c.config.Admin.ServeHTTP(w, out)
}

// relayS3 answers as XML, whatever was asked for: the page reads documents, and never shows content.
func (c *Console) relayS3(w http.ResponseWriter, r *http.Request, s *session) {
	query := r.URL.Query()
	if name, ok := pathOf(w, query.Get("bucket"), query.Get("key")); ok {
		c.callS3(&response{browser: w, contentType: "application/xml"}, relayRequest(r, &url.URL{Path: name, RawQuery: query.Get("query")}), s)
	}
}

func (c *Console) download(w http.ResponseWriter, r *http.Request, s *session) {
	query := r.URL.Query()
	if name, ok := pathOf(w, query.Get("bucket"), query.Get("key")); ok {
		saveAs := mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(name)})
		target := &url.URL{Path: name, RawQuery: versionQuery(query.Get("version"))}
		c.callS3(&response{browser: w, contentType: "application/octet-stream", disposition: saveAs}, relayRequest(r, target), s)
	}
}

func (c *Console) callS3(w *response, out *http.Request, s *session) {
	if err := s.signer.SignStream(out, time.Now()); err != nil {
		refuse(w.browser, http.StatusBadRequest, "InvalidArgument", err.Error())
		return
	}
	if out.ContentLength != 0 {
		w.upload = &upload{ReadCloser: out.Body, control: http.NewResponseController(w.browser)}
		out.Body = w.upload
	}
	c.config.S3.ServeHTTP(w, out)
}
