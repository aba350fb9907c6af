package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/remote"
)

func presignCommand(a *app) *cobra.Command {
	var origin string
	method, life := http.MethodGet, time.Hour
	command := a.onObject("presign", "Print a link with which anyone can fetch or store an object for a while", func(ctx context.Context, c *client.Client, at address) (err error) {
		if method == http.MethodGet {
			// A link that cannot work is better refused here than found out by whoever is sent it.
			_, err = c.Stat(ctx, at.bucket, at.name, nil)
		}
		if err == nil && origin == "" {
			origin, err = a.findDashboard(ctx, c)
		}
		if err != nil {
			return err
		}
		p, now := c.Profile(), c.Now().UTC().Truncate(time.Second)
		link, err := remote.Remote{Endpoint: origin, AccessKey: p.AccessKey, SecretKey: p.SecretKey}.Presign(ctx, method, at.bucket, at.name, now, life)
		if err != nil {
			return err
		}
		return a.report(dashboardLink{URL: link, Expires: now.Add(life)}, func(w io.Writer) { fmt.Fprintln(w, link) })
	})
	flags := command.Flags()
	flags.Var(durationValue(&life), "ttl", "the link works for this `TIME`, at most 7d (default 1h)")
	flags.StringVar(&method, "method", method, "GET to fetch the object, or PUT to store it")
	flags.Var(parsed(&origin, parseOrigin), "url", "the `URL` at which the link's user reaches a node, if that is by a proxy or another name")
	check(command, func([]string) error {
		if method = strings.ToUpper(method); method != http.MethodGet && method != http.MethodPut {
			return errors.New("--method is GET or PUT")
		}
		if life = life.Truncate(time.Second); life <= 0 || life > remote.MaxLinkLife {
			return errors.New("--ttl is from 1s to 7d")
		}
		return nil
	})
	return command
}
