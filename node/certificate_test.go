package node_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"testing"
	"time"

	"github.com/ringstore/ringstore/node"
)

// newPair makes a certificate for loopback, in PEM, and adds it to the trusted ones.
func newPair(t *testing.T, serial int64, trusted *x509.CertPool) (cert, key string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial), IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	cert = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}))
	trusted.AppendCertsFromPEM([]byte(cert))
	return cert, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}))
}

func TestTheCertificateFollowsItsFiles(t *testing.T) {
	t.Parallel()
	config, trusted := newConfig(t), x509.NewCertPool()
	config.TLS = node.TLS{CertFile: "cert.pem", KeyFile: "key.pem"}
	m := &machine{t: t, dir: config.Dir}
	_, err := node.Init(config, nil)
	wantError(t, err, "cert.pem", "no such file")
	firstCert, firstKey := newPair(t, 1, trusted)
	secondCert, secondKey := newPair(t, 2, trusted)
	m.write("cert.pem", firstCert)
	m.write("key.pem", firstKey)
	setUp(t, config)
	m.write("key.pem", secondKey)
	wantError(t, m.tryStart(), "not a certificate and its key")
	m.write("key.pem", firstKey)
	m.start()
	serves := func(when string, want int64) {
		t.Helper()
		// The files are looked at once a second.
		time.Sleep(time.Second)
		conn, err := tls.Dial("tcp", m.HTTPAddress(), &tls.Config{RootCAs: trusted, ServerName: "127.0.0.1"})
		must(t, err)
		defer conn.Close()
		if got := conn.ConnectionState().PeerCertificates[0].SerialNumber.Int64(); got != want {
			t.Errorf("%s: certificate %d is served, want %d", when, got, want)
		}
	}
	m.write("cert.pem", secondCert)
	serves("halfway through a renewal", 1)
	m.write("key.pem", secondKey)
	serves("after it", 2)
	must(t, os.Remove(m.path("key.pem")))
	serves("with no key", 2)
}
