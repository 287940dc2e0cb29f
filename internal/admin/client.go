package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/flatstore/flatstore/auth"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// ErrNoSuchRoute means that a server does not know a request.
var ErrNoSuchRoute = errors.New("it does not know this command: it runs an older release, or is not an admin port")

// A Client calls an admin server.
type Client struct {
	// Address is host:port, or a URL.
	Address string
	Signer  auth.Signer
	// HTTP is http.DefaultClient if it is nil.
	HTTP *http.Client
}

// Status returns the state of the cluster.
func (c *Client) Status(ctx context.Context) (*Status, error) {
	status := new(Status)
	return status, c.call(ctx, http.MethodGet, statusPath, nil, status)
}

// Execute sends the cluster a command, such as to drain a disk. It returns once the command is committed, not
// once it is carried out.
func (c *Client) Execute(ctx context.Context, kind wire.CommandKind, argument string) error {
	query := url.Values{"kind": {string(kind)}, "argument": {argument}}
	return c.call(ctx, http.MethodPost, commandPath+"?"+query.Encode(), nil, new(struct{}))
}

// Check reads every copy of everything in a scope. It calls progress with the totals so far,
// and with each problem as it is found. Its error is ErrNoCheckScope if the server ignores the scope.
func (c *Client) Check(ctx context.Context, options CheckOptions, progress func(CheckEvent)) (CheckSummary, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	// The first release skips parameters that it does not know. Later ones state the scope in every event.
	ignored := func(event CheckEvent) bool { return event.Totals.Scope == nil && options.CheckScope != CheckScope{} }
	last, err := readStream(ctx, c, checkPath+"?"+options.query().Encode(), func(event CheckEvent) {
		if ignored(event) {
			stop(ErrNoCheckScope)
			return
		}
		progress(event)
	})
	if errors.Is(context.Cause(ctx), ErrNoCheckScope) || (err == nil && ignored(last)) {
		return CheckSummary{}, ErrNoCheckScope
	}
	return last.Totals, err
}

// call makes a request that has one short answer.
func (c *Client) call(ctx context.Context, method, path string, request []byte, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	body, err := c.open(ctx, method, path, request)
	if err != nil {
		return err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(answer); err != nil {
		return fmt.Errorf("read the answer of %s: %w", c.Address, err)
	}
	return nil
}

func (c *Client) open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	base := strings.TrimSuffix(c.Address, "/")
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	request, err := http.NewRequestWithContext(ctx, method, base+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if err := c.Signer.Sign(request, body, time.Now()); err != nil {
		return nil, err
	}
	response, err := cmp.Or(c.HTTP, http.DefaultClient).Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound && strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") {
		return nil, fmt.Errorf("%s: %w", c.Address, ErrNoSuchRoute)
	}
	refusal := new(Error)
	if json.NewDecoder(io.LimitReader(response.Body, 64<<10)).Decode(refusal) != nil || refusal.Code == "" {
		return nil, fmt.Errorf("%s answered %q, and does not look like an admin port: give that, as https://HOST:PORT if it has TLS", c.Address, response.Status)
	}
	return nil, refusal
}
