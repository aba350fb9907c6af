package main

import (
	"io"
)

// app is one run of the program: its streams and its global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	profile string
	json    bool
	// via is the node that --node names.
	via string
}
