package main

import "github.com/coreos/go-systemd/v22/daemon"

// notify tells systemd, if that has started the process and wants to know.
func (a *app) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		a.warnf("cannot tell systemd %s: %v", state, err)
	}
}
