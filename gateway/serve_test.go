package gateway_test

import (
	"crypto/tls"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/flatstore/flatstore/gateway"
	"github.com/flatstore/flatstore/internal/base/certs/certstest"
)

func TestNewRefusesABadConfig(t *testing.T) {
	f := start(t)
	for want, spoil := range map[string]func(*gateway.Config){
		"catalog":       func(c *gateway.Config) { c.Catalog = nil },
		"keys":          func(c *gateway.Config) { c.Keys = nil },
		"region":        func(c *gateway.Config) { c.Region = "a/b" },
		"domain":        func(c *gateway.Config) { c.Domains = []string{"s3.example.com:9000"} },
		"key file":      func(c *gateway.Config) { c.CertFile = "cert.pem" },
		"missing.pem":   func(c *gateway.Config) { c.CertFile, c.KeyFile = "missing.pem", "missing.pem" },
		"requests":      func(c *gateway.Config) { c.Requests = -1 },
		"drain timeout": func(c *gateway.Config) { c.DrainTimeout = -1 },
	} {
		config := f.config
		spoil(&config)
		if _, err := gateway.New(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about the %s", err, want)
		}
	}
}

func TestCertificateIsReloadedAndHTTP2IsNotOffered(t *testing.T) {
	f := startWith(t, setup{tls: true})
	next := certstest.Write(t, f.config.CertFile+".new", f.config.KeyFile+".new")
	f.roots.AddCert(next)
	presentsNext := func() bool {
		conn, err := tls.Dial("tcp", f.address, &tls.Config{RootCAs: f.roots, NextProtos: []string{"h2", "http/1.1"}})
		check(t, err)
		defer conn.Close()
		equal(t, "protocol", conn.ConnectionState().NegotiatedProtocol, "http/1.1")
		return conn.ConnectionState().PeerCertificates[0].Equal(next)
	}
	check(t, os.Rename(f.config.CertFile+".new", f.config.CertFile))
	equal(t, "the new certificate is used before its key has come", presentsNext(), false)
	check(t, os.Rename(f.config.KeyFile+".new", f.config.KeyFile))
	equal(t, "the new certificate is used", presentsNext(), true)
}

func TestShutdownLetsRequestsUnderWayFinish(t *testing.T) {
	f := start(t)
	idle := f.begin("GET", "/", 0)
	idle.reply().is(200)
	busy := f.beginUpload("key", 4).write("bo")
	f.shutDown()
	idle.rest() // The drain has begun.
	busy.write("dy").reply().is(200)
	check(t, f.stopped())
	serve(t, f.node, setup{}).get("key").holds("body")
}

func TestShutdownCutsOffWhatOutlastsTheDrain(t *testing.T) {
	f := startWith(t, setup{gateway: gateway.Config{DrainTimeout: time.Millisecond}})
	f.put("key", "old")
	f.repeat("large", noise(20, mebibyte), 64)
	f.beginUpload("key", 20*mebibyte).write(noise(20, 9*mebibyte))
	_, err := f.begin("GET", "/photos/large", 0).reader.Peek(1)
	check(t, err)
	f.shutDown()
	check(t, f.stopped())
	equal(t, "requests still running", f.server.RunningRequests(), 0)
	serve(t, f.node, setup{}).get("key").holds("old")
}

func TestServeReportsAListenerThatFails(t *testing.T) {
	f := start(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	check(t, listener.Close())
	equal(t, "fails", f.server.Serve(t.Context(), listener) != nil, true)
}

func TestStalledClientsAreDropped(t *testing.T) {
	patient := start(t)
	patient.repeat("large", noise(21, mebibyte), 64)
	f := serve(t, patient.node, setup{tune: func(s *gateway.Server) { s.SetPatience(2 * time.Second) }})
	silent, halfHeader := f.dial(), f.dial().write("GET / HTTP/1.1\r\n")
	idle, body, reader := f.begin("GET", "/", 0), f.beginUpload("key", mebibyte).write("half"), f.begin("GET", "/photos/large", 0)
	idle.reply().is(200)
	body.reply().fails(400, "RequestTimeout")
	check(t, body.Close())
	for _, w := range []*rawConn{silent, halfHeader, idle} {
		w.rest()
	}
	f.shutDown()
	check(t, f.stopped())
	equal(t, "the drain had to cut a request off", f.logs.FilterMessageSnippet("cutting off").Len(), 0)
	equal(t, "the stalled reader got everything", len(reader.rest()) > 64*mebibyte, false)
}

func TestRequestsPastTheBoundAreToldToSlowDown(t *testing.T) {
	one := gateway.Config{Requests: 1}
	f := startWith(t, setup{gateway: one, tune: func(s *gateway.Server) { s.SetAdmission(100*time.Millisecond, time.Hour) }})
	f.beginUpload("key", 4)
	f.get("key").fails(503, "SlowDown")

	waiting := serve(t, f.node, setup{gateway: one, tune: func(s *gateway.Server) { s.SetAdmission(time.Minute, time.Hour) }})
	first := waiting.beginUpload("key", 4)
	second := waiting.begin("GET", "/photos/key", 0)
	first.write("body").reply().is(200)
	second.reply().is(200).holds("body")
}

func TestPanicIsLoggedAndAnswered(t *testing.T) {
	f := startWith(t, setup{damaged: true, tune: func(s *gateway.Server) { s.BreakOperation("GetObject", "private detail") }})
	f.put("key", "body")
	got := f.get("key").fails(500, "InternalError")
	equal(t, "the client sees the panic", strings.Contains(got.body, "private detail"), false)
	f.put("key", "still serving")
	f.wantLogged(got, "private detail")
	equal(t, "requests still running", f.server.RunningRequests(), 0)
}
