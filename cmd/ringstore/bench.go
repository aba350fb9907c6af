package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/bench"
)

const (
	// By default a run has benchCount objects, or as many as make benchBytes if those are fewer.
	benchCount = 10_000
	benchBytes = 1 << 30
)

func benchCommand(a *app) *cobra.Command {
	options := bench.Options{Size: 4 << 10}
	var policy client.Policy
	var endpoints []string
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure the ring's speed",
		Long: `Put objects through the Go client, and get, list, overwrite and delete them. Every byte
that is read is checked. The run makes a bucket of its own unless --bucket names one, and
deletes what it has stored. For a listing an operation is a name, and the times are those
of 1,000 names.

With --s3 the same loads go to any S3 store, and no profile is needed. The key comes from
AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and the region from AWS_REGION.`,
		Example: "  ringstore bench\n  ringstore bench --size 16MiB --concurrency 4 --erasure 2+1 --load put,get\n  ringstore bench --s3 http://127.0.0.1:9000",
		Args:    arguments(0, 0),
		RunE: func(command *cobra.Command, args []string) error {
			if !command.Flags().Changed("s3") {
				return a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
					return a.runBench(ctx, bench.Ring(c, policy), options)
				})(command, args)
			}
			target, err := bench.S3(bench.S3Options{
				Endpoints: endpoints, AccessKey: os.Getenv("AWS_ACCESS_KEY_ID"), SecretKey: os.Getenv("AWS_SECRET_ACCESS_KEY"),
				SessionToken: os.Getenv("AWS_SESSION_TOKEN"), Region: cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
			})
			if err != nil {
				return err
			}
			return withGrace(command.Context(), func() error { return a.runBench(command.Context(), target, options) })
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&options.Loads, "load", slices.Clone(bench.Loads), "the `LOADS` to measure")
	flags.Var(sizeValue(&options.Size), "size", "each object's `SIZE` (default 4KiB)")
	flags.Var(parsed(&options.Count, atLeast(1)), "count", "the `NUMBER` of objects (default 10000, or 1GiB of them)")
	flags.IntVar(&options.Workers, "concurrency", 32, "the `NUMBER` of calls in flight")
	flags.IntVar(&options.Writes, "writes", 20, "the `PERCENT` of the mixed load that overwrites")
	flags.StringVar(&options.Bucket, "bucket", "", "use this `BUCKET`, under a new prefix")
	flags.Var(parsed(&policy.Clones, atLeast(1)), "clones", "keep this `NUMBER` of clones (default 3)")
	flags.Var(parsed(&policy.Redundancy, parseErasure), "erasure", "keep data as `K+M` shards")
	flags.StringSliceVar(&endpoints, "s3", nil, "measure the S3 store at these `URLS`, in turn")
	exclusive(command, "bucket", "clones", "erasure")
	exclusive(command, "s3", "clones", "erasure")
	exclusive(command, "clones", "erasure")
	return command
}

func (a *app) runBench(ctx context.Context, target bench.Target, options bench.Options) error {
	if options.Count == 0 {
		options.Count = int(min(benchCount, max(1, benchBytes/max(options.Size, 1))))
	}
	report := struct {
		Size        int64          `json:"size"`
		Concurrency int            `json:"concurrency"`
		Results     []bench.Result `json:"results"`
	}{Size: options.Size, Concurrency: options.Workers}
	options.Report = func(r bench.Result) { report.Results = append(report.Results, r) }
	p := a.startProgress("measuring", false)
	err := bench.Run(ctx, target, options)
	if p.end(); err != nil {
		return err
	}
	return a.report(report, func(w io.Writer) {
		fmt.Fprintf(w, "%s of %s, %d in flight\n", counted(options.Count, "object"), units.FormatSize(options.Size), options.Workers)
		t := newTable(w, "LOAD", "A SECOND", "DATA", "MEDIAN", "P90", "P99", "MOST")
		for _, r := range report.Results {
			cells := []string{r.Load, fmt.Sprintf("%.0f", r.PerSecond), strings.TrimPrefix(units.FormatSize(int64(r.Bytes))+"/s", "0 B/s")}
			for _, took := range []time.Duration{r.P50, r.P90, r.P99, r.Max} {
				cells = append(cells, fmt.Sprintf("%.2f ms", took.Seconds()*1000))
			}
			t.row(cells...)
		}
		t.end()
	})
}
