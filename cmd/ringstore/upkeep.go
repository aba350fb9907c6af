package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func (p *progress) ofPass() *client.PassOptions {
	return &client.PassOptions{Progress: func(work client.Work) { p.show(work.Kind, work.Done, work.Total) }}
}

func gcCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "gc",
		Short: "Free the space of deleted data now",
		Long:  "Free now what the ring would soon free by itself. What must wait for an absent\nnode is reported, and is no failure.",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			p := a.startProgress("gc", false)
			done, err := c.Collect(ctx, p.ofPass())
			if p.end(); err != nil {
				return err
			}
			return a.report(done, func(w io.Writer) {
				fmt.Fprintf(w, "Released %s to data, and purged %s.\n", counted(done.Released, "reference"), counted(done.Purged, "tombstone"))
				if done.InUse > 0 {
					fmt.Fprintf(w, "Uploads and reads that are going on still hold %s.\n", counted(done.InUse, "item"))
				}
				printWaiting(w, done.Waiting, done.Reason, done.Absent)
			})
		}),
	}
}

func scrubCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "scrub",
		Short: "Check all data now, and replace what is damaged",
		Long:  "Have every node read and check all that it holds, and replace what is damaged from\nthe others. The exit code is 1 if some damage is beyond repair.",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			p := a.startProgress("scrub", false)
			done, err := c.Scrub(ctx, p.ofPass())
			if p.end(); err != nil {
				return err
			}
			err = a.report(done, func(w io.Writer) {
				fmt.Fprintf(w, "Checked %s (%s), and repaired %d.\n", counted(done.Checked, "item"), units.FormatSize(done.Bytes), done.Repaired)
				printWaiting(w, done.Waiting, done.Reason, done.Absent)
			})
			if done.Lost > 0 {
				return fmt.Errorf("%s could not be repaired (%s): put the objects again from a backup, or delete them", counted(done.Lost, "damaged item"), done.Reason)
			}
			return err
		}),
	}
}

func printWaiting(w io.Writer, waiting int64, reason string, absent []string) {
	if len(absent) > 0 {
		fmt.Fprintf(w, "Absent: %s. Work that needs an absent node must wait until it is back or removed.\n", strings.Join(absent, ", "))
	}
	if waiting > 0 && reason != "" {
		fmt.Fprintf(w, "%s must wait: %s\n", counted(waiting, "item"), escapeControls(reason))
	} else if waiting > 0 {
		fmt.Fprintf(w, "%s must wait.\n", counted(waiting, "item"))
	}
}
