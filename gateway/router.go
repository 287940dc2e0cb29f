package gateway

// The router is a plain table, and not a library's, for two reasons.
//
// A route must be chosen from the query and headers that were signed. gorilla/mux reads
// them again, differently: it splits a query at ";", so GET /bucket?prefix=a;policy becomes
// GetBucketPolicy, and it misses an x-amz-copy-source that a presigned URL has in its query,
// so that copy becomes a PutObject.
//
// It is also slower. These are Go benchmarks of matching alone, with all the routes
// and gorilla/mux 1.8.1, on one core of an AMD EPYC:
//
//	                                  GetObject            presigned GetObject
//	this table                        0.1 µs,  0 allocs     0.1 µs,   0 allocs
//	a mux for each method and level   0.6 µs,  9 allocs     5.0 µs,  50 allocs
//	one mux: Methods, Path, Queries   5.6 µs, 18 allocs    15.2 µs, 100 allocs

import "net/http"

// A router holds the routes of each method and level, in the order of the route table.
type router map[routeGroup][]*route

type routeGroup struct {
	method string
	level  level
}

func newRouter(table []route) router {
	r := router{}
	for _, row := range table {
		group := routeGroup{row.method, row.level}
		r[group] = append(r[group], &row)
	}
	return r
}

// find returns the first route that matches a call whose signature has been verified.
func (r router) find(c *call) (*route, error) {
	for _, row := range r[routeGroup{c.raw.Method, c.target.level()}] {
		if row.matches(c) {
			return row, nil
		}
	}
	if c.target.level() != serviceLevel && c.raw.Method == http.MethodPost {
		return nil, notImplemented.errorf("This POST operation is not implemented. A browser's upload is multipart/form-data, sent to the bucket.")
	}
	return nil, methodNotAllowed.errorf("The method %.64q is not allowed on this resource.", c.raw.Method)
}

func (r *route) matches(c *call) bool {
	return (r.subresource == "" || c.Query.Has(r.subresource)) &&
		(!r.copies || c.Header[copySourceHeader] != nil) && r.form == (c.form != nil)
}
