package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

// sayWaitingAfter is how long a wait may go on without a line that says why.
const sayWaitingAfter = 10 * time.Second

func statusCommand(a *app) *cobra.Command {
	var wait, delivered bool
	var timeout time.Duration
	command := &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, their shares and space, and the work that is pending",
		Args:  arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) (err error) {
			var status client.Status
			if delivered {
				status, err = a.waitFor(ctx, timeout, c.WaitDelivered)
			} else if wait {
				status, err = a.waitFor(ctx, timeout, c.WaitHealthy)
			} else {
				ctx, cancel := within(ctx, timeout)
				defer cancel()
				status, err = c.Status(ctx)
			}
			if err != nil {
				return err
			}
			return a.report(status, func(w io.Writer) { printStatus(w, status) })
		}),
	}
	command.Flags().BoolVar(&wait, "wait", false, "first wait until every object has its full redundancy and no handover is under way")
	command.Flags().BoolVar(&delivered, "wait-delivered", false, "first wait until every replica and webhook has caught up")
	exclusive(command, "wait", "wait-delivered")
	timeoutFlag(command, &timeout)
	return command
}

func timeoutFlag(command *cobra.Command, timeout *time.Duration) {
	command.Flags().Var(durationValue(timeout), "timeout", "give up waiting after this `TIME`, with exit code 5")
}

// within takes zero for no limit.
func within(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}

// waitFor shows what a wait is for: as progress on a terminal, and in a line whenever one
// reason has held for long. A terminal gets that line only if the progress has no room.
func (a *app) waitFor(ctx context.Context, timeout time.Duration, wait func(context.Context, *client.WaitOptions) (client.Status, error)) (client.Status, error) {
	ctx, cancel := within(ctx, timeout)
	defer cancel()
	p := a.startProgress("waiting", false)
	defer p.end()
	width := terminalWidth(a.stderr)
	var last, said string
	var since time.Time
	return wait(ctx, &client.WaitOptions{Progress: func(status client.Status, reason string) {
		var done, total int64
		for _, node := range status.Nodes {
			for _, work := range node.Work {
				if work.Kind == "handover" {
					done, total = done+work.Done, total+work.Total
				}
			}
		}
		p.show("waiting for "+reason, done, total)
		if reason != last {
			last, since = reason, time.Now()
		}
		if len(reason) > width/2 && reason != said && time.Since(since) > sayWaitingAfter {
			said = reason
			p.warnf("waiting for %s", escapeControls(reason))
		}
	}})
}

func printStatus(w io.Writer, status client.Status) {
	nodes, up, pending := status.Nodes, 0, []string(nil)
	for _, node := range nodes {
		if node.Up {
			up++
		}
		pending = append(pending, pendingWork(node)...)
	}
	phase := "no handover under way"
	if status.Phase != "stable" {
		phase = "a handover is in its " + status.Phase + " phase"
	}
	fmt.Fprintf(w, "Ring version %d: %d of %s up, %s.\n", status.Version, up, counted(len(nodes), "node"), phase)
	if status.Short > 0 {
		fmt.Fprintf(w, "Up to %s of data is short of its redundancy.\n", units.FormatSize(status.Short))
	}
	if status.UpgradeWaiting {
		fmt.Fprintf(w, "An upgrade is waiting: every node is ready for level %d. `ringstore upgrade` says what it brings.\n", status.Level+1)
	}
	if status.AutoRemove > 0 {
		fmt.Fprintf(w, "A node that is dead for %s is removed.\n", units.FormatDuration(status.AutoRemove))
	}

	printEncryption(w, nodes)

	fmt.Fprintln(w)
	t := newTable(w, "NODE", "STATE", "ADDRESS", "ZONE", "SHARE", "OBJECTS", "USED", "FREE")
	for _, node := range nodes {
		figures := []string{"-", "-", "-"}
		if node.Up && node.Used+node.Free > 0 {
			figures = []string{strconv.FormatInt(node.Objects, 10), units.FormatSize(node.Used), units.FormatSize(node.Free)}
		}
		t.row(append([]string{node.Name, nodeState(node), cmp.Or(append(node.Addresses, "-")...), cmp.Or(node.Zone, "-"), percent(node.Share)}, figures...)...)
	}
	t.end()

	if len(status.Buckets) > 0 {
		fmt.Fprintln(w)
		t = newTable(w, "BUCKET", "OBJECTS", "SIZE", "ROOM FOR", "CAN STILL LOSE")
		for _, b := range status.Buckets {
			room := "-"
			if b.Room != nil {
				room = units.FormatSize(*b.Room)
			}
			t.row(b.Name, strconv.FormatInt(b.Objects, 10), units.FormatSize(b.Size), room, describeSurvival(b.Survives))
		}
		t.end()
	}
	if len(status.Feeds) > 0 {
		fmt.Fprintln(w)
	}
	for _, f := range status.Feeds {
		if fmt.Fprintln(w, feedLine(f)); !f.CaughtUp() {
			pending = append(pending, "delivery from "+f.Bucket+" to "+f.Target)
		}
	}
	for _, wait := range status.Waits {
		pending = append(pending, escapeControls("waiting for "+wait.For+": "+wait.Remedy))
	}
	if len(pending) == 0 {
		fmt.Fprintln(w, "\nNo work is pending.")
	} else {
		fmt.Fprintf(w, "\nWork pending:\n  %s\n", strings.Join(pending, "\n  "))
	}
}

// printEncryption says nothing of a ring in which no store is known to be encrypted.
func printEncryption(w io.Writer, nodes []client.NodeStatus) {
	var encrypted, plain, unknown []string
	for _, node := range nodes {
		switch name := displayName(node.Name); {
		case node.Encrypted == nil:
			unknown = append(unknown, name)
		case *node.Encrypted:
			encrypted = append(encrypted, name)
		default:
			plain = append(plain, name)
		}
	}
	switch {
	case len(encrypted) == 0:
	case len(plain) > 0:
		fmt.Fprintf(w, "Only some stores are encrypted. Not encrypted: %s. `ringstore doctor` has the remedy.\n", strings.Join(plain, ", "))
	case len(unknown) > 0:
		fmt.Fprintf(w, "The stores are encrypted, as far as is known. No word from: %s.\n", strings.Join(unknown, ", "))
	default:
		fmt.Fprintln(w, "Every store is encrypted.")
	}
}

func nodeState(node client.NodeStatus) string {
	words := []string{"down"}
	if node.Up {
		words[0] = "up"
	}
	if node.State != "member" {
		words = append(words, node.State)
	}
	if node.Trouble != nil {
		words = append(words, "store "+node.Trouble.Kind)
	} else if node.Full {
		words = append(words, "full")
	}
	if node.Witness {
		words = append(words, "witness")
	}
	return strings.Join(words, ", ")
}

func pendingWork(node client.NodeStatus) (lines []string) {
	if t := node.Trouble; t != nil {
		lines = append(lines, escapeControls(fmt.Sprintf("%s: %s: %s", node.Name, t.Cause, t.Remedy)))
	}
	if node.Remedy != "" {
		lines = append(lines, escapeControls(fmt.Sprintf("%s is down: %s", node.Name, node.Remedy)))
	}
	if node.Damaged > 0 {
		lines = append(lines, fmt.Sprintf("%s: %s could not be replaced: run `ringstore scrub`", node.Name, counted(node.Damaged, "damaged item")))
	}
	if node.Missed > 0 {
		lines = append(lines, fmt.Sprintf("%s: missed writes in %s", node.Name, counted(node.Missed, "sector")))
	}
	if node.State != "member" && len(node.Work) == 0 {
		lines = append(lines, node.Name+": "+node.State)
	}
	for _, work := range node.Work {
		line := node.Name + ": " + work.Kind
		if work.Total > 0 {
			line += ", " + percent(min(1, float64(work.Done)/float64(work.Total)))
		}
		if work.Bytes > 0 {
			line += ", " + units.FormatSize(work.Bytes) + " so far"
		}
		if work.Left > 0 {
			line += ", about " + units.FormatDuration(max(work.Left.Round(time.Second), time.Second)) + " left"
		}
		lines = append(lines, line)
	}
	return lines
}

func percent(fraction float64) string { return fmt.Sprintf("%.1f%%", 100*fraction) }
