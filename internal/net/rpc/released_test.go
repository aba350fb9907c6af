package rpc_test

import (
	"testing"

	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "ping", rpc.PingMethod)
}
