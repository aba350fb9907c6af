package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"log/syslog"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// readyVariable tells a process that it is in the background, and that closing readyFile ends its parent's wait.
const readyVariable, readyFile = "RINGSTORE_BACKGROUND", 3

func inBackground() bool { return os.Getenv(readyVariable) != "" }

// startInBackground runs the same command line apart from the terminal, and shows what it says until it is ready.
func (a *app) startInBackground(ctx context.Context) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	told, tell, err := os.Pipe()
	if err != nil {
		return err
	}
	defer told.Close()
	child := exec.Command(program, commandLine(os.Args)...)
	child.Env, child.ExtraFiles, child.SysProcAttr = append(os.Environ(), readyVariable+"=1"), []*os.File{tell}, &syscall.SysProcAttr{Setsid: true}
	said, err := child.StderrPipe()
	if err == nil {
		err = child.Start()
	}
	if err = errors.Join(err, tell.Close()); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	_, _ = io.Copy(a.stderr, said)
	if ready, _ := told.Read(make([]byte, 1)); ready > 0 {
		return nil
	}
	return reportedError{cmp.Or(child.Wait(), errors.New("it has ended"))}
}

// leaveForeground has what a process in the background says go to the system's log, if there is one.
func leaveForeground() {
	if !inBackground() {
		return
	}
	log := io.Discard
	if system, err := syslog.New(syslog.LOG_WARNING|syslog.LOG_DAEMON, "ringstore"); err == nil {
		log = system
	}
	if said, say, err := os.Pipe(); err == nil && unix.Dup2(int(say.Fd()), 2) == nil {
		go func() {
			for lines := bufio.NewScanner(said); lines.Scan(); {
				_, _ = log.Write(lines.Bytes())
			}
		}()
	}
	ready := os.NewFile(readyFile, "ready")
	_, _ = ready.Write([]byte{1}) // the parent may have gone
	_, _ = ready.Close(), os.Chdir("/")
}
