// Package web calls a ring's targets over HTTP: webhooks by POST, and replicas over S3.
//
// It calls only the address that a target names, follows no redirect, and tries nothing twice.
// No error of its own has a secret in it, nor more of a URL than its host.
package web

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
)

const (
	connectTimeout = 10 * time.Second
	// postTimeout is how long a webhook has for an event.
	postTimeout = 30 * time.Second
	// stallTimeout ends a call to a store in which no byte moves, however long the call is.
	stallTimeout    = 2 * time.Minute
	idleConnections = 32
	maxReplyBytes   = 64 << 10
	maxProblemBytes = 300
)

// Network is a deliver.Network.
type Network struct {
	client *http.Client

	mu sync.Mutex
	// unconditional says, for the address of each store, whether it has refused a condition.
	unconditional map[string]*atomic.Bool
}

// New makes a network. Close must follow.
func New() *Network {
	dialer := &net.Dialer{Timeout: connectTimeout, Control: func(_, address string, _ syscall.RawConn) error { return checkAddress(address) }}
	return &Network{unconditional: map[string]*atomic.Bool{}, client: &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSHandshakeTimeout: connectTimeout, IdleConnTimeout: stallTimeout / 4, MaxIdleConnsPerHost: idleConnections,
			DisableCompression: true, MaxResponseHeaderBytes: maxReplyBytes,
			DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := dialer.DialContext(ctx, network, address)
				if err != nil {
					return nil, err
				}
				return movingConn{conn, stallTimeout}, nil
			},
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Close drops the connections that are idle.
func (n *Network) Close() { n.client.CloseIdleConnections() }

// checkAddress keeps a target's name from leading to a cloud's metadata service, whatever its DNS says.
func checkAddress(address string) error {
	at, err := netip.ParseAddrPort(address)
	if err == nil && at.Addr().Unmap().IsLinkLocalUnicast() {
		return errors.New("nodes call no link-local address")
	}
	return err
}

// movingConn fails once nothing has moved on it, either way, for its patience.
type movingConn struct {
	net.Conn
	patience time.Duration
}

func (c movingConn) Read(into []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.patience)) // the read reports a closed connection
	return c.Conn.Read(into)
}

func (c movingConn) Write(data []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.patience))
	return c.Conn.Write(data)
}

// failure describes a call that has failed. A target could quote its own secret back.
func failure(to *ringstate.Target, status int, text string) error {
	text = strings.ToValidUTF8(strings.ReplaceAll(text, to.Secret, "[secret]"), "?")
	if status >= http.StatusMultipleChoices && status < http.StatusBadRequest {
		text += ", and nodes follow no redirect"
	}
	return &deliver.Failure{Status: status, Text: fmt.Sprintf("%s: %.*s", to.Origin(), maxProblemBytes, text)}
}

// unanswered leaves out the URL that package http puts into its errors.
func unanswered(to *ringstate.Target, err error) error {
	if inner, is := errors.AsType[*url.Error](err); is {
		err = inner.Err
	}
	return failure(to, 0, err.Error())
}

// Post implements deliver.Network. It signs as the Standard Webhooks specification says.
func (n *Network) Post(ctx context.Context, to *ringstate.Target, id string, at time.Time, body []byte) error {
	ctx, cancel := context.WithTimeout(ctx, postTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, to.URL, bytes.NewReader(body))
	if err != nil {
		return unanswered(to, err)
	}
	stamp := strconv.FormatInt(at.Unix(), 10)
	mac := hmac.New(sha256.New, signingKey(to.Secret))
	fmt.Fprintf(mac, "%s.%s.%s", id, stamp, body)
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"Ringstore"},
		"Webhook-Id": {id}, "Webhook-Timestamp": {stamp}, "Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))},
	}
	reply, err := n.client.Do(request)
	if err != nil {
		return unanswered(to, err)
	}
	defer reply.Body.Close()
	_, _ = io.CopyN(io.Discard, reply.Body, maxReplyBytes) // only so that the connection can be used again
	if reply.StatusCode/100 != 2 {
		return failure(to, reply.StatusCode, fmt.Sprint("it answered ", reply.StatusCode, " ", http.StatusText(reply.StatusCode)))
	}
	return nil
}

// signingKey is the bytes of a secret of the form whsec_BASE64, and any other secret as it is.
func signingKey(secret string) []byte {
	if encoded, is := strings.CutPrefix(secret, "whsec_"); is {
		if key, err := base64.StdEncoding.DecodeString(encoded); err == nil {
			return key
		}
	}
	return []byte(secret)
}
