package gateway

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// An origin is a request as its client sent it, before any proxy.
type origin struct{ client, scheme, host string }

// proxies are the peers whose X-Forwarded headers are believed.
type proxies []netip.Prefix

func (p proxies) originOf(r *http.Request) origin {
	o := origin{client: r.RemoteAddr, scheme: "http", host: r.Host}
	if r.TLS != nil {
		o.scheme = "https"
	}
	if len(p) == 0 {
		return o
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !p.trusts(peer.Addr()) {
		return o
	}
	if scheme := lastValue(r.Header, "X-Forwarded-Proto"); scheme == "http" || scheme == "https" {
		o.scheme = scheme
	}
	o.host = forwardedHost(r, o.scheme)
	// Each proxy appends its peer. What lies left of the first stranger is the client's own claim.
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		address, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil {
			break
		}
		if o.client = address.String(); !p.trusts(address) {
			break
		}
	}
	return o
}

func (p proxies) trusts(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(address) })
}

// forwardedHost returns the Host that the client signed. Proxies often forward
// the name without the port, which is then in Host or in a header of its own.
func forwardedHost(r *http.Request, scheme string) string {
	host := lastValue(r.Header, "X-Forwarded-Host")
	if host == "" || host == withoutPort(r.Host) && host != r.Host {
		return r.Host
	}
	port := lastValue(r.Header, "X-Forwarded-Port")
	if port == "" || host != withoutPort(host) || scheme == "http" && port == "80" || scheme == "https" && port == "443" {
		return host
	}
	return host + ":" + port
}

// lastValue returns what the nearest proxy put in a header.
func lastValue(header http.Header, name string) string {
	list := strings.Join(header[name], ",")
	return strings.TrimSpace(list[strings.LastIndexByte(list, ',')+1:])
}
