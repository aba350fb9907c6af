package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// restoreRequest is what restore's command line asks for.
type restoreRequest struct {
	at                        address
	when                      moment
	revision                  client.Revision
	condition                 client.Condition
	recursive, dryRun, noWait bool
	wait, cancel              string
}

// atFlag adds --at.
func atFlag(command *cobra.Command, when *moment, verb string) {
	command.Flags().Var(parsed(when, parseMoment), "at", verb+" what there was at this `TIME`, such as 2026-03-01T12:00:00Z or \"2h ago\"")
}

func restoreCommand(a *app) *cobra.Command {
	var r restoreRequest
	command := &cobra.Command{
		Use:   "restore [-r] BUCKET/KEY",
		Short: "Undo a deletion, or go back to an earlier revision or time",
		Long: `Make a new revision from an earlier one. With --at, an object that did not exist at that
time is deleted. What is replaced stays in the bucket's history.

With -r, the nodes do that for all that is under KEY/, and go on if this command is interrupted.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			switch {
			case r.cancel != "":
				return a.cancelRestore(ctx, c, client.Task{Bucket: r.at.bucket, ID: r.cancel})
			case r.wait != "":
				return a.awaitRestore(ctx, c, client.Task{Bucket: r.at.bucket, ID: r.wait})
			case r.recursive:
				return a.restoreTree(ctx, c, r)
			case r.when == moment{}:
				return a.reportWritten(c.Restore(ctx, r.at.bucket, r.at.name, r.revision, &r.condition))
			}
			return a.reportWritten(c.RestoreAt(ctx, r.at.bucket, r.at.name, r.when.at(c.Now()), &r.condition))
		}),
	}
	flags := command.Flags()
	flags.Var(revisionValue(&r.revision), "revision", "the `REVISION` to go back to (default: the last one of a deleted object)")
	atFlag(command, &r.when, "go back to")
	flags.BoolVarP(&r.recursive, "recursive", "r", false, "restore all that is under KEY/, or with BUCKET alone all that is in it")
	flags.BoolVar(&r.dryRun, "dry-run", false, "with -r, only count what would change")
	flags.BoolVar(&r.noWait, "no-wait", false, "with -r, print the task's ID and return")
	flags.StringVar(&r.wait, "wait", "", "wait for the restore with this `ID` in BUCKET, and say how it went")
	flags.StringVar(&r.cancel, "cancel", "", "stop the restore with this `ID` in BUCKET")
	conditionFlags(command, &r.condition, false)
	exclusive(command, "revision", "at")
	exclusive(command, "recursive", "revision", "if-revision")
	exclusive(command, "dry-run", "no-wait")
	exclusive(command, "wait", "cancel", "recursive", "at", "revision", "if-revision")
	exclusive(command, "cancel", "recursive", "at", "revision", "if-revision")
	check(command, func(args []string) error {
		switch {
		case r.recursive && r.when == moment{}:
			return errors.New("-r needs --at, with the time to go back to")
		case !r.recursive && (r.dryRun || r.noWait):
			return errors.New("--dry-run and --no-wait go with -r")
		}
		return r.at.parse(args[0], r.recursive || r.wait+r.cancel != "")
	})
	return command
}

type taskReport struct {
	Task string `json:"task"`
}

func (a *app) restoreTree(ctx context.Context, c *client.Client, r restoreRequest) error {
	under, at := r.at.folder(), r.when.at(c.Now())
	if err := folder.CheckKept(ctx, c, under); err != nil {
		return err
	}
	if r.dryRun {
		planned, err := c.PlanRestore(ctx, under.Bucket, under.Prefix, at)
		if err != nil {
			return err
		}
		return a.reportRestoration("would restore %s and delete %d; %d unchanged\n", planned)
	}
	task, err := c.StartRestore(ctx, under.Bucket, under.Prefix, at)
	if err != nil {
		return err
	}
	if r.noWait {
		return a.report(taskReport{task.ID}, func(w io.Writer) { fmt.Fprintln(w, task.ID) })
	}
	return a.awaitRestore(ctx, c, task)
}

func (a *app) awaitRestore(ctx context.Context, c *client.Client, task client.Task) error {
	p := a.startProgress("restoring", false)
	done, err := c.WaitRestore(ctx, task, func(r client.Restoration) {
		p.show(fmt.Sprintf("%d restored, %d deleted, %d unchanged", r.Restored, r.Deleted, r.Unchanged), 0, 0)
	})
	if p.end(); err != nil {
		if !errors.Is(err, client.ErrNotFound) {
			a.warnf("the nodes go on with the restore: `ringstore restore %s --wait %s` waits for it, and --cancel stops it", task.Bucket, task.ID)
		}
		return err
	}
	return a.reportRestoration("restored %s and deleted %d; %d unchanged\n", done)
}

func (a *app) cancelRestore(ctx context.Context, c *client.Client, task client.Task) error {
	// A first look tells a mistyped ID from a restore.
	look, stop := context.WithCancel(ctx)
	defer stop()
	if _, err := c.WaitRestore(look, task, func(client.Restoration) { stop() }); err != nil && look.Err() == nil {
		return err
	}
	if err := c.CancelTask(ctx, task); err != nil {
		return err
	}
	return a.report(taskReport{task.ID}, nil)
}

func (a *app) reportRestoration(format string, r client.Restoration) error {
	err := a.report(r, func(w io.Writer) { fmt.Fprintf(w, format, counted(r.Restored, "object"), r.Deleted, r.Unchanged) })
	if err == nil && r.Skipped > 0 {
		err = fmt.Errorf("%d left as they are, among them %s", r.Skipped, r.Trouble)
	}
	return err
}
