// Package forwarded says where a request came from, behind the proxies that are trusted.
package forwarded

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// An Origin is a request as its client sent it, before any proxy.
type Origin struct{ Client, Scheme, Host string }

// Address returns the client's IP address. It is not valid if the request did not come over IP.
func (o Origin) Address() netip.Addr {
	address, _ := netip.ParseAddr(strings.Trim(WithoutPort(o.Client), "[]"))
	return address.Unmap().WithZone("")
}

// Secure reports whether the client used TLS.
func (o Origin) Secure() bool { return o.Scheme == "https" }

// Proxies are the peers whose X-Forwarded headers are believed.
type Proxies []netip.Prefix

// OriginOf returns the origin of a request that a server has received.
func (p Proxies) OriginOf(r *http.Request) Origin {
	o := Origin{Client: r.RemoteAddr, Scheme: "http", Host: r.Host}
	if r.TLS != nil {
		o.Scheme = "https"
	}
	if len(p) == 0 {
		return o
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !p.trusts(peer.Addr()) {
		return o
	}
	if scheme := lastValue(r.Header, "X-Forwarded-Proto"); scheme == "http" || scheme == "https" {
		o.Scheme = scheme
	}
	o.Host = forwardedHost(r, o.Scheme)
	// Each proxy appends its peer's address. Everything left of the last untrusted
	// address could be forged by the client.
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		address, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil {
			break
		}
		o.Client = address.String()
		if !p.trusts(address) {
			break
		}
	}
	return o
}

func (p Proxies) trusts(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return slices.ContainsFunc(p, func(network netip.Prefix) bool { return network.Contains(address) })
}

// forwardedHost returns the Host that the client signed. Proxies often forward
// the name without the port, which is then in Host or in a header of its own.
func forwardedHost(r *http.Request, scheme string) string {
	host := lastValue(r.Header, "X-Forwarded-Host")
	if host == "" || host == WithoutPort(r.Host) && host != r.Host {
		return r.Host
	}
	port := lastValue(r.Header, "X-Forwarded-Port")
	if port == "" || host != WithoutPort(host) || scheme == "http" && port == "80" || scheme == "https" && port == "443" {
		return host
	}
	return host + ":" + port
}

// lastValue returns what the nearest proxy put in a header.
func lastValue(header http.Header, name string) string {
	list := strings.Join(header[name], ",")
	return strings.TrimSpace(list[strings.LastIndexByte(list, ',')+1:])
}

// WithoutPort removes the port from a host. It keeps the brackets of an IPv6 address.
func WithoutPort(host string) string {
	if _, port, err := net.SplitHostPort(host); err == nil {
		return host[:len(host)-len(port)-1]
	}
	return host
}
