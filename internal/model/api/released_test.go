package api

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Method(s, "write", WriteMethod)
	golden.Method(s, "read", ReadMethod)
	golden.Method(s, "list", ListMethod)
	golden.Method(s, "put chunk", PutChunkMethod)
	golden.Method(s, "get chunk", GetChunkMethod)
	golden.Method(s, "hold", HoldMethod)
	golden.Method(s, "lookup", LookupMethod)
	golden.Method(s, "watch", WatchMethod)
	golden.Method(s, "transaction", TxnMethod)
	golden.Method(s, "snapshot", SnapshotMethod)
	golden.Method(s, "hello", HelloMethod)
	golden.Method(s, "change", ChangeMethod)
	golden.Method(s, "status", StatusMethod)
	golden.Method(s, "keys", KeysMethod)
	golden.Method(s, "task", TaskMethod)
	golden.Method(s, "traffic", TrafficMethod)
	golden.Method(s, "examine", ExamineMethod)
	golden.Method(s, "devices", DevicesMethod)
	golden.Method(s, "add device", AddDeviceMethod)
	golden.Method(s, "drain device", DrainDeviceMethod)
}
