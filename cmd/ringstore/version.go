package main

import (
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/sdk/doctor"
)

func versionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print this program's version",
		Args:  arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{doctor.Release(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return a.report(build, func(w io.Writer) { fmt.Fprintf(w, "ringstore %s, %s, %s\n", build.Version, build.Go, build.Platform) })
		},
	}
}
