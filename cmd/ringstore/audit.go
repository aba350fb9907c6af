package main

import (
	"cmp"
	"context"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

func auditCommand(a *app) *cobra.Command {
	var options client.AuditOptions
	var since, until moment
	limit := 1000
	command := &cobra.Command{
		Use:   "audit [BUCKET[/PREFIX]]",
		Short: "Show who did what, newest first",
		Long: `Show the audit log: every change of data, rights and members, and every denial.
Reads are in it after "ringstore security --audit-reads". A TIME is in RFC 3339,
a date, or like "2h ago".`,
		Example:           "  ringstore audit photos/2026/ --since \"1d ago\"\n  ringstore audit --key backup --denied",
		Args:              arguments(0, 1),
		ValidArgsFunction: completeEach(a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if options.Since, options.Until = since.at(c.Now()), until.at(c.Now()); len(args) > 0 {
				options.Bucket, options.Prefix, _ = strings.Cut(args[0], "/")
			}
			entries := []client.AuditEntry{}
			for entry, err := range c.Audit(ctx, &options) {
				if err != nil {
					return err
				}
				if len(entries) == limit && limit > 0 {
					a.warnf("more entries match than --limit %d shows: narrow the search, or raise it", limit)
					break
				}
				entries = append(entries, entry)
			}
			return a.report(entries, func(w io.Writer) {
				t := newTable(w, "TIME", "KEY", "ADDRESS", "ACTION", "OBJECT", "OUTCOME", "DETAIL")
				for _, e := range entries {
					t.row(localTime(e.Time), cmp.Or(e.Key, "-"), cmp.Or(e.Address, "-"), e.Action, cmp.Or(strings.TrimSuffix(e.Bucket+"/"+e.Name, "/"), "-"), e.Outcome, e.Detail)
				}
				t.end()
			})
		}),
	}
	flags := command.Flags()
	flags.StringVar(&options.Bucket, "bucket", "", "only what was done in the `BUCKET`")
	flags.StringVar(&options.Key, "key", "", "only what was done with the access `KEY`")
	flags.Var(parsed(&since, parseMoment), "since", "only from this `TIME` on")
	flags.Var(parsed(&until, parseMoment), "until", "only up to this `TIME`")
	flags.BoolVar(&options.Denied, "denied", false, "only denials")
	flags.Var(parsed(&limit, atLeast(0)), "limit", "at most `N` entries, or 0 for all (default 1000)")
	return command
}
