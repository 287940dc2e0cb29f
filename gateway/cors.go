package gateway

import (
	"encoding/xml"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

const maxCORSRules = 100

type corsConfiguration struct {
	XMLName xml.Name   `xml:"CORSConfiguration"`
	Rules   []corsRule `xml:"CORSRule"`
}

type corsRule struct {
	ID            string   `xml:",omitempty"`
	Origins       []string `xml:"AllowedOrigin"`
	Methods       []string `xml:"AllowedMethod"`
	Headers       []string `xml:"AllowedHeader"`
	Exposed       []string `xml:"ExposeHeader"`
	MaxAgeSeconds *uint32
}

func (s *Server) putBucketCORS(c *call) error {
	var request corsConfiguration
	if err := c.readSetting(&request); err != nil {
		return err
	}
	if count := len(request.Rules); count == 0 || count > maxCORSRules {
		return malformedXML.errorf("There must be from 1 to %d CORS rules, and there are %d.", maxCORSRules, count)
	}
	for _, rule := range request.Rules {
		if err := rule.check(); err != nil {
			return err
		}
	}
	return s.storeXML(c, catalog.CORSDocument, "CORSConfiguration", request, http.StatusOK)
}

// check also trims the rule's values.
func (r corsRule) check() error {
	for _, list := range [][]string{r.Origins, r.Methods, r.Headers, r.Exposed} {
		for i := range list {
			list[i] = strings.TrimSpace(list[i])
		}
	}
	if len(r.Origins) == 0 || len(r.Methods) == 0 || len(r.ID) > 255 {
		return malformedXML.errorf("A CORS rule needs an AllowedOrigin and an AllowedMethod, and its ID may have 255 bytes.")
	}
	for _, method := range r.Methods {
		if !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete}, method) {
			return invalidRequest.errorf("The method %.64q is not one that CORS can allow.", method)
		}
	}
	for _, pattern := range slices.Concat(r.Origins, r.Headers) {
		if strings.Count(pattern, "*") > 1 || !httpguts.ValidHeaderFieldValue(pattern) {
			return invalidRequest.errorf("%.64q must have at most one wildcard, and no control characters.", pattern)
		}
	}
	for _, name := range r.Exposed {
		if !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") {
			return invalidRequest.errorf("The ExposeHeader %.64q must be a header's name, with no wildcard.", name)
		}
	}
	return nil
}

// applyCORS gives the response the headers of the bucket's first rule that allows
// the request, and reports whether there is one. It runs before the signature is
// looked at, since a page must be able to read an error too.
func (s *Server) applyCORS(c *call, bucket *catalog.Bucket) (bool, error) {
	configuration, err := parsedDocument(c.ctx, s, bucket, catalog.CORSDocument, parseStoredXML[corsConfiguration])
	if configuration == nil {
		return false, err
	}
	c.varyByOrigin(bucket)
	origin, method := c.raw.Header.Get("Origin"), c.raw.Header.Get("Access-Control-Request-Method")
	if method == "" {
		method = c.raw.Method
	}
	headers := strings.FieldsFunc(strings.ToLower(strings.Join(c.raw.Header["Access-Control-Request-Headers"], ",")),
		func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	for _, rule := range configuration.Rules {
		if origin != "" && rule.allows(origin, method, headers) {
			rule.setHeaders(c, origin, headers)
			return true, nil
		}
	}
	return false, nil
}

// varyByOrigin sets Vary on every response of a bucket that has CORS rules. Otherwise a cache
// could serve a response without CORS headers to a page that needs them.
func (c *call) varyByOrigin(bucket *catalog.Bucket) {
	if bucket.DocumentID(catalog.CORSDocument) != (catalog.DocumentID{}) {
		c.setAlways("Vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method")
	}
}

func (r corsRule) allows(origin, method string, headers []string) bool {
	return slices.Contains(r.Methods, method) && matchesAny(r.Origins, strings.ToLower(origin)) &&
		!slices.ContainsFunc(headers, func(name string) bool { return !matchesAny(r.Headers, name) })
}

// matchesAny takes text in lower case, and patterns with at most one wildcard.
func matchesAny(patterns []string, text string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		before, after, wild := strings.Cut(strings.ToLower(pattern), "*")
		rest, ok := strings.CutPrefix(text, before)
		return ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, after))
	})
}

func (r corsRule) setHeaders(c *call, origin string, headers []string) {
	if slices.Contains(r.Origins, "*") {
		c.setAlways("Access-Control-Allow-Origin", "*")
	} else {
		c.setAlways("Access-Control-Allow-Origin", origin)
		c.setAlways("Access-Control-Allow-Credentials", "true")
	}
	c.setAlways("Access-Control-Allow-Methods", strings.Join(r.Methods, ", "))
	if len(headers) > 0 {
		c.setAlways("Access-Control-Allow-Headers", strings.Join(headers, ", "))
	}
	if len(r.Exposed) > 0 {
		c.setAlways("Access-Control-Expose-Headers", strings.Join(r.Exposed, ", "))
	}
	if r.MaxAgeSeconds != nil {
		c.setAlways("Access-Control-Max-Age", strconv.FormatUint(uint64(*r.MaxAgeSeconds), 10))
	}
}

func (s *Server) preflight(c *call) error {
	if c.header("Origin") == "" || c.header("Access-Control-Request-Method") == "" {
		return badRequest.errorf("A preflight request needs the headers Origin and Access-Control-Request-Method.")
	}
	if !c.corsAllows {
		return accessForbidden.errorf("No CORS rule of the bucket allows this origin, method and headers.")
	}
	return c.reply(http.StatusOK)
}
