package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// prompt reads one line of standard input. On a terminal it asks for it, and does not show a secret.
func (a *app) prompt(what string, secret bool) (string, error) {
	if file, is := a.stdin.(*os.File); is && term.IsTerminal(int(file.Fd())) {
		if fmt.Fprintf(a.stderr, "%s: ", what); secret {
			defer fmt.Fprintln(a.stderr)
			line, err := term.ReadPassword(int(file.Fd()))
			return string(line), err
		}
	}
	// A buffer would swallow the next prompt's line.
	var line []byte
	for c := make([]byte, 1); len(line) < 4096; line = append(line, c[0]) {
		if _, err := io.ReadFull(a.stdin, c); errors.Is(err, io.EOF) || err == nil && c[0] == '\n' {
			break
		} else if err != nil {
			return "", err
		}
	}
	return strings.TrimSuffix(string(line), "\r"), nil
}
