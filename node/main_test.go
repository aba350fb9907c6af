package node_test

import (
	"flag"
	"testing"
)

// TestMain runs more tests at once than there are cores, as most of them wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}
