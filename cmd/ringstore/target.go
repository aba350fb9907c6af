package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/remote"
)

const (
	notifySecretVariable = "RINGSTORE_NOTIFY_SECRET"
	replicaTimeout       = 5 * time.Second
)

func targetCommand(a *app) *cobra.Command {
	command := &cobra.Command{Use: "target", Short: "Name the stores and webhooks that the nodes may call"}
	command.AddCommand(targetAddCommand(a), targetListCommand(a), &cobra.Command{
		Use: "rm NAME", Short: "Forget a target that no bucket uses", Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.RemoveTarget(ctx, args[0]); err != nil {
				return err
			}
			return a.report(deletedReport{args[0]}, nil)
		}),
	})
	return command
}

// targetReport is the JSON of a target.
type targetReport struct {
	client.Target
	ARN string `json:"arn"`
	secretReport
}

// secretReport has a webhook's secret, if one has just been made.
type secretReport struct {
	NotifySecret string `json:"notify_secret,omitempty"`
}

func (r secretReport) print(w io.Writer) {
	if r.NotifySecret != "" {
		fmt.Fprintf(w, "Requests to the webhook are signed with this secret, which is shown only now:\n%s\n", r.NotifySecret)
	}
}

func targetAddCommand(a *app) *cobra.Command {
	var options client.ChangeOptions
	var webhook string
	command := &cobra.Command{
		Use: "add NAME [--webhook URL]", Short: "Give the nodes a remote's address and key, or a webhook", Args: arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		Long: `Give the nodes the address and key of your remote NAME, or with --webhook a URL for events.
S3's clients can then name the target by its ARN. A target of that name is replaced.
A new webhook's secret is $` + notifySecretVariable + `, or else is made and shown once.`,
	}
	command.Flags().StringVar(&webhook, "webhook", "", "post events to this `URL`")
	command.Flags().BoolVar(&options.Force, "force", false, "move a store that is in use to another address")
	command.RunE = a.withClient(func(ctx context.Context, c *client.Client, args []string) (err error) {
		var made targetReport
		if command.Flags().Changed("webhook") {
			made.Target, made.secretReport, err = webhookTarget(ctx, c, args[0], webhook)
		} else {
			made.Target, _, err = storeTarget(args[0])
		}
		if err != nil {
			return err
		}
		if err := c.SetTarget(ctx, made.Target, &options); err != nil {
			return err
		}
		made.ARN = made.Target.ARN()
		return a.report(made, func(w io.Writer) {
			fmt.Fprintln(w, made.ARN)
			made.print(w)
		})
	})
	return command
}

func targetListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the targets, without their secrets", Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			targets, err := c.Targets(ctx)
			if err != nil {
				return err
			}
			reports := make([]targetReport, len(targets))
			for i, target := range targets {
				reports[i] = targetReport{Target: target, ARN: target.ARN()}
			}
			return a.report(reports, func(w io.Writer) {
				t := newTable(w, "NAME", "AT", "ARN")
				for _, r := range reports {
					t.row(r.Name, r.URL, r.ARN)
				}
				t.end()
			})
		}),
	}
}

func storeTarget(name string) (client.Target, remote.Remote, error) {
	r, err := remote.Find(name)
	if err == nil && r.SessionToken != "" {
		err = usagef("the remote %s has a temporary key, and the nodes need one that lasts", name)
	}
	return client.Target{Name: name, URL: r.Endpoint, Region: r.Region, AccessKey: r.AccessKey, Secret: r.SecretKey}, r, err
}

// webhookTarget makes a secret only for a webhook that has none, so that a receiver keeps working.
func webhookTarget(ctx context.Context, c *client.Client, name, url string) (target client.Target, made secretReport, err error) {
	target = client.Target{Name: name, Webhook: true, URL: url, Secret: os.Getenv(notifySecretVariable)}
	known, err := c.Targets(ctx)
	if target.Secret == "" && !slices.ContainsFunc(known, func(t client.Target) bool { return t.Name == name }) {
		target.Secret = client.NewWebhookSecret()
		made.NotifySecret = target.Secret
	}
	return target, made, err
}

// probeReplica refuses a bucket that its store says is wrong. A store that is away may come back.
func (a *app) probeReplica(ctx context.Context, r remote.Remote, bucket string) error {
	ctx, cancel := context.WithTimeout(ctx, replicaTimeout)
	defer cancel()
	_, err := r.Client(func(o *s3.Options) { o.Retryer = aws.NopRetryer{} }).HeadBucket(ctx, &s3.HeadBucketInput{Bucket: &bucket})
	status := 0
	if answer, is := errors.AsType[*smithyhttp.ResponseError](err); is {
		status = answer.HTTPStatusCode()
	}
	switch {
	case status == http.StatusNotFound:
		return wire.Errorf(wire.NotFound, "%s has no bucket %q: create it there first", r.Name, bucket)
	case status == http.StatusForbidden:
		return wire.Errorf(wire.Denied, "%s does not let its key list the bucket %q: replication needs to read and write there", r.Name, bucket)
	case err != nil:
		a.warnf("%s cannot be reached from here now; `ringstore status` shows whether the nodes reach it", r.Name)
	}
	return nil
}

func feedLine(f client.Feed) string {
	what, line := "event", f.Bucket+" notifies "+f.Target
	if f.Replica != "" {
		what, line = "object", f.Bucket+" replicates to "+f.Target+":"+f.Replica
	}
	switch {
	case f.CaughtUp():
		line += ": up to date"
	case f.Pending == 0:
		line += ": still counting what is pending"
	default:
		line += ": " + map[bool]string{true: "at least "}[f.Partial] + counted(f.Pending, what) + " pending"
		if f.Bytes > 0 {
			line += " (" + units.FormatSize(f.Bytes) + ")"
		}
		line += ", lag " + units.FormatDuration(max(f.Lag.Round(time.Second), time.Second))
	}
	if f.Dropped > 0 {
		line += fmt.Sprintf("; %d given up, which `ringstore audit` lists", f.Dropped)
	}
	if f.Problem != "" {
		line += "; " + f.Problem
	}
	return escapeControls(line)
}
