package main

import (
	"context"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func securityCommand(a *app) *cobra.Command {
	type security = client.Security
	e := &edits[security]{}
	command := &cobra.Command{
		Use: "security", Short: "Show or change the ring's security settings", Args: arguments(0, 0),
		Long: "Show the ring's security settings, after changing those that the flags name. A\nswitch is turned off like --audit-reads=false.",
	}
	switchFlag(command, e, "require-encryption", "admit only members whose stores are encrypted", func(s *security, on bool) { s.RequireEncryption = on })
	editFlag(command, e, "max-presign", "refuse presigned URLs and forms that last for more than this `TIME`, or 0 for no bound", units.ParseDuration,
		func(s *security, v time.Duration) { s.MaxPresign = v })
	switchFlag(command, e, "refuse-v2", "refuse S3's signatures of version 2", func(s *security, on bool) { s.RefuseV2 = on })
	switchFlag(command, e, "audit-reads", "put reads and listings into the audit log too", func(s *security, on bool) { s.AuditReads = on })
	editFlag(command, e, "audit-size", "keep this `SIZE` of audit log, or 0 for the default", units.ParseSize, func(s *security, v int64) { s.AuditBytes = v })
	changes := anyGiven(command)
	command.RunE = a.withClient(func(ctx context.Context, c *client.Client, _ []string) (err error) {
		var s security
		if changes() {
			s, err = c.EditSecurity(ctx, e.apply)
		} else {
			s, err = c.Security(ctx)
		}
		if err != nil {
			return err
		}
		return a.report(s, func(w io.Writer) {
			either := func(is bool, yes, no string) string { return map[bool]string{true: yes, false: no}[is] }
			t := newTable(w)
			t.row("encrypted stores", either(s.RequireEncryption, "required", "not required"))
			t.row("presigned URLs", either(s.MaxPresign > 0, "at most "+units.FormatDuration(s.MaxPresign), "no bound of the ring's own"))
			t.row("signatures of version 2", either(s.RefuseV2, "refused", "accepted"))
			t.row("audit log", either(s.AuditReads, "with reads", "without reads")+", "+either(s.AuditBytes > 0, "up to "+units.FormatSize(s.AuditBytes), "of the default size"))
			t.end()
		})
	})
	return command
}

func kmsCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "kms", Short: "Manage the named keys with which the ring encrypts objects"}
	changing := func(verb, short string, change func(*client.Client, context.Context, string) error) *cobra.Command {
		return &cobra.Command{
			Use: verb + " NAME", Short: short, Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
			RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
				if err := change(c, ctx, args[0]); err != nil {
					return err
				}
				keys, err := c.EncryptionKeys(ctx)
				if at := slices.IndexFunc(keys, func(key client.EncryptionKey) bool { return key.Name == args[0] }); at >= 0 {
					return a.report(keys[at], nil)
				}
				return err
			}),
		}
	}
	command.AddCommand(
		changing("create", "Create an encryption key", (*client.Client).CreateEncryptionKey), kmsListCommand(a),
		changing("rotate", "Encrypt new objects under a new version of a key", (*client.Client).RotateEncryptionKey),
		changing("disable", "Refuse all reads and writes under a key", (*client.Client).DisableEncryptionKey),
		changing("enable", "Undo disable", (*client.Client).EnableEncryptionKey),
		changing("destroy", "Make all that is under a disabled key unreadable, for good", (*client.Client).DestroyEncryptionKey),
	)
	return command
}

func kmsListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the encryption keys", Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			keys, err := c.EncryptionKeys(ctx)
			if err != nil {
				return err
			}
			return a.report(keys, func(w io.Writer) {
				t := newTable(w, "NAME", "CREATED", "VERSION", "STATE")
				for _, key := range keys {
					t.row(key.Name, localTime(key.Created), strconv.Itoa(key.Version), key.State)
				}
				t.end()
			})
		}),
	}
}
