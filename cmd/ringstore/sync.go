package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/mirror"
)

// syncRequest is what sync's command line asks for.
type syncRequest struct {
	from, to       mirror.Location
	options        mirror.Options
	watch, verbose bool
}

func syncCommand(a *app) *cobra.Command {
	var r syncRequest
	command := &cobra.Command{
		Use:   "sync SOURCE TARGET",
		Short: "Make a folder or a bucket like another, by copying what has changed",
		Long: `Copy what TARGET lacks, or has in another state, from SOURCE. Each is a folder,
ring:BUCKET[/PREFIX], or REMOTE:BUCKET[/PREFIX] for a store that "ringstore remote add" has
named. Times, permissions and symbolic links are kept. After an interruption, run it again.

Whatever cannot be copied is reported, and the exit code is then 1.`,
		Args: arguments(2, 2),
		RunE: func(command *cobra.Command, args []string) error {
			if r.from.Remote == remote.Ring || r.to.Remote == remote.Ring {
				return a.withClient(func(ctx context.Context, c *client.Client, _ []string) error { return a.sync(ctx, c, r) })(command, args)
			}
			return withGrace(command.Context(), func() error { return a.sync(command.Context(), nil, r) })
		},
	}
	flags, o := command.Flags(), &r.options
	flags.BoolVar(&o.Delete, "delete", false, "delete what SOURCE does not have, if all of SOURCE could be read")
	flags.Func("exclude", "neither copy nor delete what matches this `GLOB`, written as in .gitignore (repeats)", func(text string) error {
		pattern, err := mirror.ParsePattern(text)
		o.Exclude = append(o.Exclude, pattern)
		return err
	})
	flags.BoolVar(&o.Versions, "versions", false, "bring every version and delete marker into the ring, with its date, tags and lock")
	flags.BoolVar(&r.watch, "watch", false, "go on copying changes until interrupted")
	flags.BoolVar(&o.DryRun, "dry-run", false, "list what would be copied and deleted, and change nothing")
	flags.BoolVar(&o.Folders, "folders", false, "keep the times and permissions of folders, with an object for each")
	flags.BoolVar(&o.Owners, "owners", false, "keep the numbers of files' users and groups")
	flags.BoolVar(&o.Checksum, "checksum", false, "compare files by their MD5, and not by their times")
	flags.Var(parsed(&o.Bandwidth, parseBandwidth), "bwlimit", "transfer at most this `SIZE` a second")
	flags.BoolVarP(&r.verbose, "verbose", "v", false, "list what is copied and deleted")
	exclusive(command, "watch", "dry-run")
	check(command, func(args []string) (err error) {
		if r.from, err = mirror.ParseLocation(args[0]); err == nil {
			r.to, err = mirror.ParseLocation(args[1])
		}
		if err != nil {
			return err
		}
		return mirror.Check(r.from, r.to, r.options)
	})
	return command
}

func parseBandwidth(text string) (int64, error) {
	return units.ParseSize(strings.TrimSuffix(text, "/s"))
}

func (a *app) sync(ctx context.Context, c *client.Client, r syncRequest) error {
	p := a.startProgress("comparing", true)
	defer p.end()
	r.options.Observer = p.observer()
	r.options.Noted = func(text string) { p.warnf("%s", text) }
	r.options.Did = func(action mirror.Action, path string, soFar mirror.Summary) {
		p.retitle(fmt.Sprintf("%d copied, %d unchanged", soFar.Copied, soFar.Unchanged))
		if (r.verbose || r.options.DryRun) && !a.json {
			p.println(string(action) + " " + displayName(path))
		}
	}
	s, err := mirror.New(c, r.from, r.to, r.options)
	if err != nil {
		return err
	}
	if r.watch {
		return a.watchSync(ctx, s, p)
	}
	summary, err := s.Run(ctx)
	if p.end(); err != nil && !errors.As(err, new(*mirror.IncompleteError)) {
		if summary.Copied > 0 && !r.options.DryRun {
			a.warnf("copied %d, and then stopped: the same command goes on from there", summary.Copied)
		}
		return err
	}
	return errors.Join(a.report(summary, func(w io.Writer) { fmt.Fprintln(w, syncLine(summary, r.options)) }), err)
}

// watchSync prints a line for the first pass, and for each later one that changed something.
func (a *app) watchSync(ctx context.Context, s *mirror.Sync, p *progress) error {
	first := true
	err := s.Watch(ctx, func(summary mirror.Summary, failure error) (err error) {
		if p.end(); failure != nil {
			a.warnf("%v", failure)
		}
		line := syncLine(summary, s.Options)
		if a.json {
			line, err = encodeJSON(summary, "")
		}
		if err == nil && (first || summary.Copied+summary.Deleted > 0) {
			_, err = fmt.Fprintln(a.stdout, line)
		}
		first = false
		return err
	})
	if ctx.Err() != nil && !first {
		return nil // This is how a watch ends.
	}
	return err
}

func syncLine(s mirror.Summary, o mirror.Options) string {
	noun := "file"
	if o.Versions {
		noun = "version"
	}
	if o.DryRun {
		return fmt.Sprintf("would copy %s (%s) and delete %d; %d unchanged", counted(s.Copied, noun), units.FormatSize(s.Bytes), s.Deleted, s.Unchanged)
	}
	return fmt.Sprintf("copied %s (%s, with %s sent) and deleted %d; %d unchanged", counted(s.Copied, noun), units.FormatSize(s.Bytes), units.FormatSize(s.Sent), s.Deleted, s.Unchanged)
}
