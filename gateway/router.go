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
	// A request is compared only with the routes of its method and level.
	muxes map[routeGroup]*mux.Router
	rows  map[*mux.Route]*route
}

type routeGroup struct {
	method string
	level  level
}

type callKey struct{}

func newRouter(table []route) router {
	r := router{muxes: map[routeGroup]*mux.Router{}, rows: map[*mux.Route]*route{}}
	for _, row := range table {
		group := routeGroup{row.method, row.level}
		if r.muxes[group] == nil {
			r.muxes[group] = mux.NewRouter().SkipClean(true)
		}
		r.rows[r.muxes[group].MatcherFunc(row.matches)] = &row
	}
	return r
}

func (r *route) matches(request *http.Request, _ *mux.RouteMatch) bool {
	c := request.Context().Value(callKey{}).(*call)
	return (r.subresource == "" || c.Query.Has(r.subresource)) &&
		(!r.copies || c.Header[copySourceHeader] != nil) && r.form == (c.form != nil)
}

func (r router) find(c *call) (*route, error) {
	var match mux.RouteMatch
	routes := r.muxes[routeGroup{c.raw.Method, c.target.level()}]
	if routes != nil && routes.Match(c.raw.WithContext(context.WithValue(c.ctx, callKey{}, c)), &match) {
		return r.rows[match.Route], nil
	}
	if c.target.level() != serviceLevel && c.raw.Method == http.MethodPost {
		return nil, notImplemented.errorf("This POST operation is not implemented. A browser's upload is multipart/form-data, sent to the bucket.")
	}
	return nil, methodNotAllowed.errorf("The method %.64q is not allowed on this resource.", c.raw.Method)
}
