//go:build !linux

package main

import (
	"context"
	"errors"
)

func inBackground() bool { return false }

func (a *app) startInBackground(context.Context) error { return errors.New("mounting needs Linux") }

func leaveForeground() {}
