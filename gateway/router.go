package gateway

import (
	"context"
	"net/http"

	"github.com/gorilla/mux"
)

// A router finds a call's row of the route table.
//
// It matches on the verified call and not on patterns of the URL: a key is any
// text, so its path must never be cleaned, and mux's own reading of the query
// is not the one that was signed.
type router struct {
	mux  *mux.Router
	rows map[*mux.Route]*route
}

type callKey struct{}

func newRouter(table []route) router {
	r := router{mux: mux.NewRouter().SkipClean(true), rows: map[*mux.Route]*route{}}
	for _, row := range table {
		r.rows[r.mux.MatcherFunc(row.matches).Name(row.name)] = &row
	}
	return r
}

func (r *route) matches(request *http.Request, _ *mux.RouteMatch) bool {
	if request.Method != r.method {
		return false
	}
	c := request.Context().Value(callKey{}).(*call)
	return c.target.level() == r.level &&
		(r.subresource == "" || c.Query.Has(r.subresource)) &&
		(!r.copies || c.Header[copySourceHeader] != nil)
}

func (r router) find(c *call) (*route, error) {
	var match mux.RouteMatch
	if r.mux.Match(c.raw.WithContext(context.WithValue(c.ctx, callKey{}, c)), &match) {
		return r.rows[match.Route], nil
	}
	if method := c.raw.Method; c.target.level() != serviceLevel && (method == http.MethodPost || method == http.MethodOptions) {
		return nil, notImplemented.errorf("This %s operation is not implemented.", method)
	}
	return nil, methodNotAllowed.errorf("The method %.64q is not allowed on this resource.", c.raw.Method)
}
