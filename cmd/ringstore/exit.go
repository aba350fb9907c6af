package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// The exit codes, which scripts rely on.
const (
	exitDone = iota
	exitFailed
	exitUsage
	exitNotFound
	exitCondition
	exitUnavailable
	exitDenied
)

// usageError is a command line that is wrong.
type usageError struct{ error }

func (e *usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return &usageError{fmt.Errorf(format, args...)} }

// reportedError gives a command that has said all there is to say its exit code.
type reportedError struct{ error }

func (e reportedError) Unwrap() error { return e.error }

// exitCode is the one place where errors become exit codes.
func exitCode(err error) int {
	var usage *usageError
	var code wire.Code
	switch {
	case err == nil:
		return exitDone
	case errors.As(err, &usage):
		return exitUsage
	case errors.As(err, &code):
	case errors.Is(err, context.DeadlineExceeded):
		return exitUnavailable
	}
	switch code {
	case wire.Invalid:
		return exitUsage
	case wire.NotFound, wire.NoBucket:
		return exitNotFound
	case wire.Condition:
		return exitCondition
	case wire.Unavailable, wire.Unknown:
		return exitUnavailable
	case wire.Denied:
		return exitDenied
	}
	return exitFailed
}

// finish prints the command's error, if any, and returns its exit code.
func (a *app) finish(ctx context.Context, command *cobra.Command, err error) int {
	if err == nil || errors.As(err, new(reportedError)) {
		return exitCode(err)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		a.warnf("interrupted")
		return exitFailed
	}
	lines := strings.Split(strings.TrimSpace(err.Error()), "\n")
	a.warnf("%s", lines[0])
	for _, line := range lines[1:] {
		if line = strings.TrimLeft(line, "\t"); line != "" {
			fmt.Fprintln(a.stderr, "  "+escapeControls(line))
		}
	}
	if usage := new(usageError); errors.As(err, &usage) {
		fmt.Fprintf(a.stderr, "Run \"%s --help\" for usage.\n", command.CommandPath())
	}
	return exitCode(err)
}

func needSubcommand(command *cobra.Command, args []string) error {
	var names []string
	for _, child := range command.Commands() {
		names = append(names, child.Name())
	}
	if len(args) > 0 {
		return usagef("%s has no command %q: choose one of %s", command.Name(), args[0], strings.Join(names, ", "))
	}
	return usagef("%s needs a command: choose one of %s", command.Name(), strings.Join(names, ", "))
}

// arguments accepts from least to most arguments, and otherwise shows the
// command's form.
func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("too few arguments: the form is %s", command.UseLine())
		case len(args) > most:
			return usagef("unexpected argument %q: the form is %s", args[most], command.UseLine())
		}
		return nil
	}
}
