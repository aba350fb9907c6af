//go:build unix

package main

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/node"
)

const (
	probeTimeout  = 4 * time.Second
	maxProbeBytes = 1 << 10
)

func readyCommand(a *app) *cobra.Command {
	return withConfig(&cobra.Command{
		Use:   "ready --dir FOLDER",
		Short: "Ask the node on this machine whether it is a full member",
		Long:  "Ask the node's /readyz, and exit with 0 if it is ready and otherwise with 5. This\nneeds no key, and suits a container's health check.",
	}, func(ctx context.Context, config node.Config) error {
		if err := probe(ctx, config); err != nil {
			return err
		}
		return a.report(struct {
			Ready bool `json:"ready"`
		}{true}, nil)
	})
}

func probe(ctx context.Context, config node.Config) error {
	host, port, err := net.SplitHostPort(config.HTTP)
	if err != nil {
		return errors.New("the node has no HTTP port to ask: set http in node.yaml")
	}
	if address, _ := netip.ParseAddr(host); host == "" || address.IsUnspecified() {
		host = "127.0.0.1"
	}
	scheme := "http://"
	if config.TLS.CertFile != "" {
		scheme = "https://"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+net.JoinHostPort(host, port)+"/readyz", nil)
	if err != nil {
		return err
	}
	// The certificate is for the node's public name, and nothing secret is sent.
	web := &http.Client{Timeout: probeTimeout, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}
	reply, err := web.Do(request)
	if err != nil {
		return wire.Errorf(wire.Unavailable, "the node does not answer: %v", err)
	}
	defer reply.Body.Close()
	if reason, _ := io.ReadAll(io.LimitReader(reply.Body, maxProbeBytes)); reply.StatusCode != http.StatusOK {
		return wire.Errorf(wire.Unavailable, "the node is not ready: %s", strings.TrimSpace(string(reason)))
	}
	return nil
}
