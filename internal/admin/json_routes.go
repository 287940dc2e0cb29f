package admin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/identity/accounts"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/meta/keyring"
)

// maxRequestBytes has room for the largest policy, however JSON escapes it.
const maxRequestBytes = 256 << 10

// empty is the request of a route that takes no arguments, or the answer of one that has nothing to say.
type empty struct{}

// jsonHandler makes a handler of a function. Its request comes as JSON in the body,
// and not in the URL, which proxies log.
func jsonHandler[Request, Answer any](s *Server, handle func(context.Context, Request) (Answer, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if err := readRequest(w, r, &request); err != nil {
			s.reply(w, http.StatusBadRequest, &Error{Code: "InvalidArgument", Message: err.Error()})
			return
		}
		answer, err := handle(r.Context(), request)
		if isRefusal(err) {
			err = fmt.Errorf("%w: %w", base.ErrRefused, err)
		}
		if err != nil {
			s.fail(w, err)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		s.reply(w, http.StatusOK, answer)
	}
}

// readRequest checks the body against the hash that was signed, and decodes it. So UNSIGNED-PAYLOAD is refused.
func readRequest(w http.ResponseWriter, r *http.Request, request any) error {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBytes))
	if err != nil {
		return fmt.Errorf("read the request: %w", err)
	}
	if digest := sha256.Sum256(body); hex.EncodeToString(digest[:]) != r.Header.Get("X-Amz-Content-Sha256") {
		return errors.New("x-amz-content-sha256 must be the SHA-256 of the body")
	}
	if len(body) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	// Unknown fields are refused: ignoring a newer client's restriction would issue a key with more rights than were asked for.
	decoder.DisallowUnknownFields()
	return decoder.Decode(request)
}

// isRefusal reports whether asking again would not help.
func isRefusal(err error) bool {
	for _, refusal := range []error{
		catalog.ErrExists, catalog.ErrNoSuchAccount, catalog.ErrNoSuchAccessKey, catalog.ErrNoSuchBucket,
		keyring.ErrWrongMasterKey, keyring.ErrNotLost,
	} {
		if errors.Is(err, refusal) {
			return true
		}
	}
	_, invalid := errors.AsType[*accounts.InvalidError](err)
	return invalid
}

// callJSON calls a route that jsonHandler serves. A nil request sends no body.
func callJSON[Answer any](ctx context.Context, c *Client, method, path string, request any) (answer Answer, err error) {
	var body []byte
	if request != nil {
		if body, err = json.Marshal(request); err != nil {
			return answer, err
		}
	}
	err = c.call(ctx, method, path, body, &answer)
	return answer, err
}
