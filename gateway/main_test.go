//go:build !postgres

package gateway_test

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// catalogURL is empty, so each test's catalog is in its metaserver.
func catalogURL(testing.TB) string { return "" }
