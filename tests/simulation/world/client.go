package world

import (
	"bytes"
	"context"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/admin"
	"github.com/flatstore/flatstore/tests/simulation/network"
	"github.com/flatstore/flatstore/tests/simulation/report"
	"github.com/flatstore/flatstore/tests/simulation/stall"
)

// requestTimeout outlasts the 20 s for which a gateway retries a write.
const requestTimeout = 30 * time.Second

// A client speaks to the gateways over HTTP, from a machine that is never cut off. It repeats no request.
type client struct {
	world  *world
	host   *network.Host
	http   *http.Client
	signer auth.Signer
}

func newClient(w *world) *client {
	host := w.network.Host("client", stall.NewProcess())
	transport := &http.Transport{DialContext: host.Dial, MaxIdleConnsPerHost: 8, DisableCompression: true}
	return &client{world: w, host: host, http: &http.Client{Transport: transport}, signer: auth.Signer{AccessKey: accessKey, Secret: secretKey}}
}

func (c *client) admin(gateway *server) *admin.Client {
	return &admin.Client{Address: gateway.address(adminPort), Signer: c.signer, HTTP: c.http}
}

// A request is one S3 call. Its name is for the report, and its target is a path with any query.
type request struct {
	name, method, target string
	header               map[string]string
	body                 []byte
}

// A response is a whole answer, or as much as arrived before err.
type response struct {
	status int
	header http.Header
	body   []byte
	// code is S3's name for the error, which some calls send after a status of 200.
	code string
	err  error
}

func (r response) ok() bool { return r.err == nil && r.status/100 == 2 && r.code == "" }

// refused reports whether the answer promises that the request has had no effect.
func (r response) refused() bool {
	return r.status/100 == 4 || r.status == http.StatusInsufficientStorage
}

// failure is nil if the request succeeded.
func (r response) failure() error {
	switch {
	case r.err != nil:
		return r.err
	case !r.ok():
		return fmt.Errorf("%d %.400s", r.status, r.body)
	}
	return nil
}

func (c *client) open(ctx context.Context, gateway *server, r request) (*http.Response, error) {
	out, err := http.NewRequestWithContext(ctx, r.method, "http://"+gateway.address(s3Port)+"/"+r.target, bytes.NewReader(r.body))
	c.world.must(err, "making a request")
	for name, value := range r.header {
		out.Header.Set(name, value)
	}
	c.world.must(c.signer.SignStream(out, time.Now()), "signing a request")
	return c.http.Do(out)
}

func (c *client) do(gateway *server, r request) (answer response) {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	defer func() { c.record(gateway, r, answer) }()
	reply, err := c.open(ctx, gateway, r)
	if err != nil {
		return response{err: err}
	}
	defer reply.Body.Close()
	var body bytes.Buffer
	body.Grow(int(max(0, reply.ContentLength)) + bytes.MinRead)
	_, err = io.Copy(&body, reply.Body)
	answer = response{status: reply.StatusCode, header: reply.Header, body: body.Bytes(), err: err}
	if r.method != http.MethodGet || reply.StatusCode/100 != 2 {
		var failure struct {
			XMLName xml.Name `xml:"Error"`
			Code    string
		}
		_ = xml.Unmarshal(answer.body, &failure) // Any other document is no error.
		answer.code = failure.Code
	}
	return answer
}

func (c *client) record(gateway *server, r request, answer response) {
	outcome := fmt.Sprint(answer.status)
	if answer.err != nil {
		outcome = "no whole answer"
	}
	c.world.trace.count(report.Requests, r.name+": "+outcome)
	if answer.err != nil || answer.status/100 == 5 || r.method != http.MethodGet && r.method != http.MethodHead {
		c.world.trace.printf("client  %s %s %s at %s: %d %s %v", r.name, r.target, r.header[idHeader], gateway, answer.status, answer.code, answer.err)
	}
	// The workload sends no request that is wrong in itself.
	if answer.status/100 == 4 && answer.status != http.StatusNotFound && answer.status != http.StatusPreconditionFailed && answer.code != "RequestTimeout" {
		c.world.failf("%s %s: %v", r.name, r.target, answer.failure())
	}
}
