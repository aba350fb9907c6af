//go:build !linux

package integration

import "syscall"

// diesWithTests has no means here, so only a test's cleanup ends its processes.
func diesWithTests() *syscall.SysProcAttr { return &syscall.SysProcAttr{} }

// peakResident calls end, which waits for the process to end, and returns the most
// memory that it had, in bytes.
func (p *process) peakResident(end func()) int64 {
	end()
	return p.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
}
