package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func doctorCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Look for what is wrong with the ring, and say what to do",
		Long: `Check that the members reach one another, and their clocks, disks and releases, and
that the ring can meet each bucket's policy. The exit code is 1 if there is a
problem, and 0 if there are only warnings.`,
		Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			checks, err := c.Diagnose(ctx)
			if err != nil {
				return err
			}
			report := struct {
				Problems int            `json:"problems"`
				Checks   []client.Check `json:"checks"`
			}{Checks: checks}
			for _, check := range checks {
				for _, finding := range check.Findings {
					if finding.Problem {
						report.Problems++
					}
				}
			}
			if err := a.report(report, func(w io.Writer) { printChecks(w, checks) }); err != nil || report.Problems == 0 {
				return err
			}
			return fmt.Errorf("found %s", counted(report.Problems, "problem"))
		}),
	}
}

func printChecks(w io.Writer, checks []client.Check) {
	for _, check := range checks {
		if len(check.Findings) == 0 {
			fmt.Fprintf(w, "ok       %s\n", check.Name)
		}
		for _, finding := range check.Findings {
			level := "warning"
			if finding.Problem {
				level = "PROBLEM"
			}
			fmt.Fprintf(w, "%s  %s: %s\n         %s\n", level, check.Name, escapeControls(finding.Message), escapeControls(finding.Remedy))
		}
	}
}
