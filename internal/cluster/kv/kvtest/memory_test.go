package kvtest

import (
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/kv"
)

func TestMemoryKeepsTheContract(t *testing.T) {
	Run(t, func(*testing.T) kv.Store { return NewMemory() })
}
