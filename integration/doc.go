// Package integration tests the ringstore program from outside, as real
// processes on loopback.
//
// The files named harness build the program once, hand out ports, and end every
// process that a test started, however the test ends. Three flags widen a run:
//
//	go test ./integration -engine badger        # the other storage engine
//	go test ./integration -full -run Full -v    # at full size, with figures
//	go test ./integration -released             # also against the released program
package integration
