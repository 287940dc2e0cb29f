package console

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/flatstore/flatstore/internal/base/forwarded"
)

type shareRequest struct {
	Bucket  string `json:"bucket"`
	Key     string `json:"key"`
	Version string `json:"version"`
	Seconds int32  `json:"seconds"`
}

// share presigns a GET. That grants nothing by itself: the key's rights are checked when the link is used.
func (c *Console) share(w http.ResponseWriter, r *http.Request, s *session) {
	var request shareRequest
	if !readJSON(w, r, &request) {
		return
	}
	name, ok := pathOf(w, request.Bucket, request.Key)
	if !ok {
		return
	}
	if request.Key == "" {
		refuse(w, http.StatusBadRequest, "InvalidArgument", "Only an object can be shared.")
		return
	}
	link := c.endpoint(r)
	link.Path, link.RawQuery = name, versionQuery(request.Version)
	link.RawPath = "/" + escapeSegments(link.Path[1:])
	now, lifetime := time.Now(), time.Duration(request.Seconds)*time.Second
	if err := s.signer.Presign(&http.Request{Method: http.MethodGet, URL: link}, now, lifetime); err != nil {
		refuse(w, http.StatusBadRequest, "InvalidArgument", err.Error())
		return
	}
	reply(w, http.StatusOK, map[string]any{"url": link.String(), "expires": now.Add(lifetime).UTC()})
}

// escapeSegments escapes the slashes too where a browser would resolve dots between them.
func escapeSegments(path string) string {
	segments, slash := strings.Split(path, "/"), "/"
	if slices.Contains(segments, ".") || slices.Contains(segments, "..") {
		slash = "%2F"
	}
	for i, segment := range segments {
		segments[i] = strings.ReplaceAll(url.QueryEscape(segment), "+", "%20")
	}
	return strings.Join(segments, slash)
}

// endpoint returns the S3 port's URL as r's browser would write it, which is how a signature must have it.
func (c *Console) endpoint(r *http.Request) *url.URL {
	endpoint := &url.URL{Scheme: c.config.Endpoint.Scheme, Host: c.config.Endpoint.Host}
	if endpoint.Hostname() == "" {
		endpoint.Host = forwarded.WithoutPort(c.config.Proxies.OriginOf(r).Host) + endpoint.Host
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[endpoint.Scheme]
	endpoint.Host = strings.ToLower(strings.TrimSuffix(endpoint.Host, defaultPort))
	return endpoint
}
