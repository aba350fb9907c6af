package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/policy"
)

// readPolicy reads and checks the policy of a bucket, or with none of a key. The path - is standard input.
func (a *app) readPolicy(path, bucket string) (string, error) {
	source := io.NopCloser(a.stdin)
	if path != "-" {
		var err error
		if source, err = os.Open(path); err != nil {
			return "", err
		}
	}
	defer source.Close()
	// PowerShell writes UTF-16, behind a byte order mark.
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(source, unicode.BOMOverride(transform.Nop)), policy.MaxBytes+1))
	if err == nil {
		_, err = policy.Parse(string(text), bucket)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return string(text), nil
}

// policyOwner is a kind of thing that can have an access policy.
type policyOwner struct {
	word     string
	complete cobra.CompletionFunc
	get      func(*client.Client, context.Context, string) (string, error)
	set      func(*client.Client, context.Context, string, string) error
}

func keyPolicyCommand(a *app) *cobra.Command {
	return accessPolicyCommand(a, policyOwner{"key", a.completeKeys, (*client.Client).KeyPolicy, (*client.Client).SetKeyPolicy})
}

func bucketPolicyCommand(a *app) *cobra.Command {
	return accessPolicyCommand(a, policyOwner{"bucket", a.completeBuckets, (*client.Client).BucketPolicy, (*client.Client).SetBucketPolicy})
}

func accessPolicyCommand(a *app, owner policyOwner) *cobra.Command {
	var text string
	var remove bool
	command := &cobra.Command{
		Use:               "policy " + strings.ToUpper(owner.word) + " [FILE]",
		Short:             "Print or set a " + owner.word + "'s access policy",
		Long:              "Print the " + owner.word + "'s access policy, or replace it with the one in FILE, which is in\nAmazon's JSON. The FILE - is standard input.",
		Args:              arguments(1, 2),
		ValidArgsFunction: completeEach(owner.complete, completeFiles),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) (err error) {
			sets := remove || len(args) == 2
			if sets {
				err = owner.set(c, ctx, args[0], text)
			} else if text, err = owner.get(c, ctx, args[0]); err == nil && text == "" {
				err = wire.Errorf(wire.NotFound, "the %s %q has no access policy", owner.word, args[0])
			}
			if err != nil {
				return err
			}
			return a.report(struct {
				Policy string `json:"policy"`
			}{text}, func(w io.Writer) {
				for line := range strings.Lines(text) {
					if !sets {
						fmt.Fprintln(w, escapeControls(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "  ")))
					}
				}
			})
		}),
	}
	command.Flags().BoolVar(&remove, "remove", false, "take the policy away")
	check(command, func(args []string) (err error) {
		switch {
		case len(args) == 1:
		case remove:
			err = errors.New("--remove takes no FILE")
		case owner.word == "bucket":
			text, err = a.readPolicy(args[1], args[0])
		default:
			text, err = a.readPolicy(args[1], "")
		}
		return err
	})
	return command
}

func keyExplainCommand(a *app) *cobra.Command {
	var request client.Request
	command := &cobra.Command{
		Use:   "explain KEY ACTION BUCKET[/KEY]",
		Short: "Say why a request would be allowed or denied",
		Long: `Say whether the key could do something, and which right or statement decides that.
KEY is - for an anonymous request. ACTION is as in a policy, such as GetObject,
PutObject, DeleteObject or ListBucket, whose name is the listing's prefix.
The exit code is 6 for a request that would be denied.`,
		Example:           "  ringstore key explain backup DeleteObject archive/2026/db.tar\n  ringstore key explain - GetObject site/index.html --address 192.0.2.7",
		Args:              arguments(3, 3),
		ValidArgsFunction: completeEach(a.completeKeys, cobra.NoFileCompletions, a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			request.Action = args[1]
			if request.Bucket, request.Name, _ = strings.Cut(args[2], "/"); args[0] != "-" {
				request.Key = args[0]
			}
			decision, err := c.Explain(ctx, request)
			if err != nil {
				return err
			}
			verdict := map[bool]string{true: "Allowed", false: "Denied"}[decision.Allowed]
			err = a.report(decision, func(w io.Writer) { fmt.Fprintf(w, "%s: %s.\n", verdict, escapeControls(decision.Reason)) })
			if err == nil && !decision.Allowed {
				return reportedError{wire.Denied}
			}
			return err
		}),
	}
	flags := command.Flags()
	flags.StringVar(&request.Address, "address", "", "the request comes from this `IP` address")
	flags.BoolVar(&request.Insecure, "insecure", false, "the request comes without TLS")
	flags.StringToStringVar(&request.Conditions, "condition", nil, "another condition key, as `KEY=VALUE` (repeats)")
	return command
}
