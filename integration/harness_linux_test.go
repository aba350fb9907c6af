package integration

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"
)

// diesWithTests covers a panic or a timeout, after which no cleanup runs.
func diesWithTests() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

// peakResident calls end, which waits for the process to end, and returns the most
// memory that it had, in bytes. It follows the kernel's high-water mark, because
// the one that wait4 reports includes the memory of the parent at the fork.
func (p *process) peakResident(end func()) int64 {
	mark := func() (kib int64) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, _ = fmt.Sscan(rest, &kib) // a process that has ended has no mark
		return kib << 10
	}
	peak, result := mark(), make(chan int64, 1)
	go func() {
		for ; p.running(); time.Sleep(10 * time.Millisecond) {
			peak = max(peak, mark())
		}
		result <- peak
	}()
	end()
	return <-result
}
