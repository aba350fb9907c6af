package node

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// rereadAfter is how often handshakes look for a new certificate.
const rereadAfter = time.Second

// certificate is the HTTP port's, as its files last had a matching pair.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	// seen is the files' content at the last look, good or bad.
	seen   []byte
	looked time.Time
}

func loadCertificate(config Config, log *slog.Logger) (*tls.Config, error) {
	c := &certificate{certFile: config.path(config.TLS.CertFile), keyFile: config.path(config.TLS.KeyFile), log: log}
	if err := c.reread(); err != nil {
		return nil, err
	}
	return &tls.Config{GetCertificate: c.get, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}, nil
}

// reread reports each fault once.
func (c *certificate) reread() error {
	cert, noCert := os.ReadFile(c.certFile)
	key, noKey := os.ReadFile(c.keyFile)
	found := bytes.Join([][]byte{cert, key}, []byte{0})
	if c.looked = time.Now(); bytes.Equal(found, c.seen) {
		return nil
	}
	c.seen = found
	pair, err := tls.X509KeyPair(cert, key)
	if noCert != nil || noKey != nil {
		err = errors.Join(noCert, noKey)
	}
	if err != nil {
		return fmt.Errorf("tls_cert %s and tls_key %s are not a certificate and its key, in PEM: %w", c.certFile, c.keyFile, err)
	}
	c.current = &pair
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.looked) >= rereadAfter {
		if err := c.reread(); err != nil {
			c.log.Warn("keeping the old certificate", "error", err)
		}
	}
	return c.current, nil
}
