package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
)

type dashboardLink struct {
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

func newDashboardLink(origin, accessKey, secretKey string, now time.Time) dashboardLink {
	expires := now.Add(dashboard.LinkLife).UTC().Truncate(time.Second)
	return dashboardLink{URL: dashboard.Link(origin, accessKey, secretKey, expires), Expires: expires}
}

func parseOrigin(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.TrimSuffix(text, "/") != u.Scheme+"://"+u.Host {
		return "", errors.New("write http://HOST:PORT or https://HOST:PORT, with no path")
	}
	return u.Scheme + "://" + u.Host, nil
}

func dashboardCommand(a *app) *cobra.Command {
	var origin string
	command := &cobra.Command{
		Use:   "dashboard",
		Short: "Print a link that signs in to the dashboard",
		Long: fmt.Sprintf(`Print a link to the dashboard of a node that answers, or of the one that --node names.
For %.0f minutes, it signs in whoever has it with the profile's key.`, dashboard.LinkLife.Minutes()),
		Args: arguments(0, 0),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) (err error) {
			if origin == "" {
				if origin, err = a.findDashboard(ctx, c); err != nil {
					return err
				}
			}
			p := c.Profile()
			link := newDashboardLink(origin, p.AccessKey, p.SecretKey, c.Now())
			return a.report(link, func(w io.Writer) { fmt.Fprintln(w, link.URL) })
		}),
	}
	command.Flags().Var(parsed(&origin, parseOrigin), "url", "the `URL` at which your browser reaches a node, if that is by a proxy, a tunnel or another name")
	return command
}

func (a *app) findDashboard(ctx context.Context, c *client.Client) (origin string, err error) {
	members := c.Members()
	if a.via != "" {
		members = members[:1]
		if members[0], err = c.Member(ctx, a.via); err != nil {
			return "", err
		}
	}
	var addresses []string
	for _, member := range members {
		if member.HTTP != "" {
			addresses = append(addresses, member.HTTP)
		}
	}
	if len(addresses) == 0 {
		return "", errors.New("there is no HTTP port to link to: set \"http\" in a node's node.yaml")
	}
	if origin, err = dashboard.FindOrigin(ctx, addresses); err != nil {
		return "", fmt.Errorf("%w; if you reach a node at another address, give --url", err)
	}
	return origin, nil
}
