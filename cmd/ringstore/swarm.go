//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/internal/front/dashboard"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/tools/swarm"
	"github.com/ringstore/ringstore/node"
)

type swarmReport struct {
	Dir     string      `json:"dir"`
	Profile string      `json:"profile"`
	Nodes   []swarmNode `json:"nodes"`
	// Dashboard signs in with the profile's key.
	Dashboard dashboardLink `json:"dashboard"`
}

type swarmNode struct {
	Name   string `json:"name"`
	PeerID string `json:"peer_id"`
	Listen string `json:"listen"`
	HTTP   string `json:"http"`
}

func parseSwarmSize(text string) (int, error) {
	n, err := atLeast(1)(text)
	if err != nil || n > swarm.MaxNodes {
		return 0, fmt.Errorf("write a whole number from 1 to %d", swarm.MaxNodes)
	}
	return n, nil
}

func parseEngine(text string) (node.Engine, error) {
	if engine := node.Engine(text); engine == node.Pool || engine == node.Badger {
		return engine, nil
	}
	return "", errors.New("choose pool or badger")
}

func (a *app) warningLogger() *slog.Logger {
	return slog.New(slog.NewTextHandler(a.stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func swarmCommand(a *app) *cobra.Command {
	var options swarm.Options
	command := &cobra.Command{
		Use:   "swarm",
		Short: "Run a ring on this machine, to try it",
		Long: `Run a ring of real nodes on loopback until interrupted. Its profile, FOLDER/client.yaml,
appears once all nodes are ready. The same --dir resumes the ring, and a greater
--nodes adds to it. Without --dir, all its data is deleted at the end.`,
		Args: arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error { return a.runSwarm(command.Context(), options) },
	}
	command.Flags().Var(parsed(&options.Nodes, parseSwarmSize), "nodes", fmt.Sprintf("the `NUMBER` of nodes (default %d)", swarm.DefaultNodes))
	command.Flags().StringVar(&options.Dir, "dir", "", "keep the nodes in this `FOLDER` (default a temporary one)")
	command.Flags().Var(parsed(&options.Engine, parseEngine), "engine", "the storage `ENGINE` of new nodes: pool or badger (default pool)")
	return command
}

func (a *app) runSwarm(ctx context.Context, options swarm.Options) (err error) {
	temporary := options.Dir == ""
	if temporary {
		if options.Dir, err = os.MkdirTemp("", "ringstore-swarm-"); err != nil {
			return err
		}
		defer os.RemoveAll(options.Dir)
	}
	if options.Dir, err = filepath.Abs(options.Dir); err != nil {
		return err
	}
	options.Logger = a.warningLogger()
	p := a.startProgress("starting the swarm", false)
	s, err := swarm.Start(ctx, options)
	if p.end(); err != nil {
		return err
	}
	report := swarmReport{Dir: options.Dir, Profile: s.Profile()}
	for _, n := range s.Nodes() {
		report.Nodes = append(report.Nodes, swarmNode{Name: n.Name(), PeerID: n.PeerID(), Listen: n.Address(), HTTP: n.HTTPAddress()})
	}
	admin, err := profile.Load(s.Profile())
	if err != nil {
		return errors.Join(err, s.Close())
	}
	report.Dashboard = newDashboardLink("http://"+report.Nodes[0].HTTP, admin.AccessKey, admin.SecretKey, time.Now())
	gctune.Tune(ctx, swarm.MemoryLimit(len(report.Nodes)))
	if options.Nodes != 0 && len(report.Nodes) > options.Nodes {
		a.warnf("this swarm has %d nodes already, and all are running: \"ringstore leave\" takes one out", len(report.Nodes))
	}
	if err = a.report(report, func(w io.Writer) { printSwarm(w, report, temporary) }); err == nil {
		<-ctx.Done()
	}
	return errors.Join(err, s.Close())
}

func printSwarm(w io.Writer, report swarmReport, temporary bool) {
	fmt.Fprintf(w, "A ring of %s is running in %s.\n\n", counted(len(report.Nodes), "node"), displayName(report.Dir))
	t := newTable(w, "NODE", "LISTEN", "HTTP")
	for _, n := range report.Nodes {
		t.row(n.Name, n.Listen, n.HTTP)
	}
	t.end()
	fmt.Fprintf(w, "\nOpen the dashboard. The link signs in for %.0f minutes, and \"ringstore dashboard\" prints another:\n\n  %s\n",
		dashboard.LinkLife.Minutes(), report.Dashboard.URL)
	fmt.Fprint(w, "\nTry it, in another terminal:\n\n")
	if self := uninstalledProgram(); self != "" {
		fmt.Fprintf(w, "  ringstore() { %s \"$@\"; }\n", shellWord(self))
	}
	fmt.Fprintf(w, `  export RINGSTORE_PROFILE=%s
  ringstore bucket create demo
  echo hello | ringstore put - demo/greeting
  ringstore get demo/greeting -
  ringstore lookup demo/greeting
  ringstore status

`, shellWord(report.Profile))
	fmt.Fprintf(w, `Each HTTP port speaks S3. Make a key, and give its two parts to any S3 client:

  ringstore key create s3 --admin
  export AWS_ACCESS_KEY_ID=... AWS_SECRET_ACCESS_KEY=... AWS_DEFAULT_REGION=us-east-1
  aws --endpoint-url http://%s s3 ls s3://demo

`, report.Nodes[0].HTTP)
	if temporary {
		fmt.Fprintln(w, "Ctrl-C stops the ring and deletes its data. With --dir it would be kept.")
	} else {
		fmt.Fprintln(w, "Ctrl-C stops the ring. The same --dir resumes it.")
	}
}

// uninstalledProgram is this program's path, unless a shell finds it by its name.
// Under "go run", none does.
func uninstalledProgram() string {
	self, _ := os.Executable()
	installed, _ := exec.LookPath("ringstore")
	mine, _ := os.Stat(self)
	if theirs, _ := os.Stat(installed); os.SameFile(mine, theirs) {
		return ""
	}
	return self
}
