// Package console serves the web console.
//
// The console has no rights of its own. It holds the key that a user has logged
// in with, signs the page's requests with that, and hands them to the S3 and
// admin handlers, which judge them as they would any client's.
//
// The S3 port serves whatever users store, often from the same host name, and
// browsers keep neither cookies nor SameSite apart by port. So a cookie alone
// does nothing: each request also needs a token, which only the page's origin has.
package console

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/base/forwarded"
)

const (
	// Prefix begins the path of everything but the page itself, which is at /.
	Prefix = "/console/"
	api    = Prefix + "api/"

	// contentPolicy admits the binary's own files, and no way to turn text into markup or code.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

	// maxJSONBytes bounds what anybody can make the console hold. The root key may send the admin API a policy.
	maxJSONBytes, maxAdminJSONBytes = 16 << 10, 256 << 10
)

// Config describes a console.
type Config struct {
	// S3 and Admin verify the signature of each request.
	S3, Admin http.Handler
	// Lookup finds a key, whose Principal is an accounts.Identity.
	Lookup func(ctx context.Context, accessKey string) (auth.Key, error)
	// Endpoint is the S3 port's URL, for shared links. If it has no host name, the console's own host name is used.
	Endpoint *url.URL
	// Region is the one that signatures must name, if there is one.
	Region  string
	Proxies forwarded.Proxies
	Version string
	Logger  *zap.Logger
}

// A Console is an http.Handler for / and for all under Prefix. Its server must
// bound the time for a request and its answer. Transfers of objects extend that as they go.
type Console struct {
	config       Config
	log          *zap.Logger
	routes       http.Handler
	sessions     sessions
	loginLimiter loginLimiter
}

// New returns a console at which nobody is logged in.
func New(config Config) *Console {
	c := &Console{config: config, log: cmp.Or(config.Logger, zap.NewNop())}
	routes := http.NewServeMux()
	routeAssets(routes)
	routes.HandleFunc("POST "+api+"session", c.logIn)
	routes.HandleFunc("GET "+api+"session", c.withSession(c.describeSession))
	routes.HandleFunc("DELETE "+api+"session", c.logOut)
	routes.HandleFunc("POST "+api+"share", c.withSession(c.share))
	routes.HandleFunc("GET "+downloadPath, c.withSession(c.download))
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete} {
		routes.HandleFunc(method+" "+api+"s3", c.withSession(c.relayS3))
	}
	for _, route := range adminRoutes() {
		routes.HandleFunc(route.method+" "+api+"admin"+route.path, c.withSession(c.relayAdmin))
	}
	sameOrigin := http.NewCrossOriginProtection()
	sameOrigin.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusForbidden, "CrossOrigin", "The request came from another origin. A proxy must pass the Host header on unchanged.")
	}))
	c.routes = sameOrigin.Handler(routes)
	return c
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range map[string]string{
		"Content-Security-Policy":      contentPolicy,
		"Cross-Origin-Resource-Policy": "same-origin",
		"Referrer-Policy":              "same-origin",
		"X-Content-Type-Options":       "nosniff",
		"Cache-Control":                "no-store",
	} {
		w.Header().Set(name, value)
	}
	c.routes.ServeHTTP(w, r)
}

// readJSON refuses the request, and returns false, unless its body is understood.
func readJSON(w http.ResponseWriter, r *http.Request, into any) bool {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxJSONBytes))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		refuse(w, http.StatusBadRequest, "InvalidArgument", "The request is not understood: "+err.Error())
		return false
	}
	return true
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // A browser that has left needs no answer.
}

// refuse answers in the form of the admin API's errors.
func refuse(w http.ResponseWriter, status int, code, message string) {
	reply(w, status, map[string]string{"code": code, "message": message})
}
