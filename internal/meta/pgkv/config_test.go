package pgkv

import (
	"errors"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
)

func TestBadURLIsRefusedWithoutItsPassword(t *testing.T) {
	for url, cause := range map[string]string{
		"":                                    "not of the form",
		"password=hunter2":                    "not of the form",
		"mysql://u:hunter2@127.0.0.1/d":       "not of the form",
		"postgres://u:x@hunter2@127.0.0.1/d":  "ambiguous",
		"postgres://u:1/hunter2@127.0.0.1/d":  "ambiguous",
		"postgres://u:1?hunter2@127.0.0.1/d":  "ambiguous",
		"postgres://u:hunter2%zz@127.0.0.1/d": "failed to parse",
		"postgres://u:hunter2/d":              "invalid port",
		"postgres://127.0.0.1/d?password=hunter2&sslmode=perhaps":  "TLS",
		"postgres://127.0.0.1/d?password=hunter2&pool_max_conns=x": "pool_max_conns",
	} {
		_, err := parseURL(url)
		if !errors.Is(err, base.ErrRefused) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want a refusal that says %q", url, err, cause)
		}
	}
}
