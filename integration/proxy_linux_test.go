package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// writeCertificate puts cert.pem and key.pem for loopback into the folder, and returns a client
// that trusts them.
func writeCertificate(t *testing.T, dir string) *http.Client {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "proxy"}, IPAddresses: []net.IP{{127, 0, 0, 1}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	cert, trusted := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), x509.NewCertPool()
	writeFile(t, filepath.Join(dir, "cert.pem"), string(cert), 0o600)
	writeFile(t, filepath.Join(dir, "key.pem"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})), 0o600)
	trusted.AppendCertsFromPEM(cert)
	return &http.Client{Timeout: patience(), Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}}
}

// example is a file of configs/ with the ring's addresses, and the pairs of texts replaced.
func (s tools) example(name string, pairs ...string) string {
	for i, n := range s.nodes {
		pairs = append(pairs, fmt.Sprintf("192.0.2.%d:7480", i+1), n.http)
	}
	text := readFile(s.t, "../configs/"+name)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			s.t.Fatalf("%s does not have %q", name, pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// proxies start with the example's settings, but for addresses and files, which are in the home.
var proxies = map[string]func(t *testing.T, s tools, address string) *process{
	"nginx": func(t *testing.T, s tools, address string) *process {
		nginx, config := findProgram(t, "nginx", "nginx", "-v"), filepath.Join(s.home, "nginx.conf")
		// One process leaves no worker behind when it is killed. Debian turns gzip on.
		text := "daemon off; master_process off; pid nginx.pid; events {} http { gzip on; access_log off;\n"
		for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
			text += kind + "_temp_path temporary;\n"
		}
		writeFile(t, config, text+s.example("nginx.conf", "listen 443", "listen "+address, "/etc/ssl/s3.example.com", s.home)+"}", 0o600)
		return s.start(nginx, "-e", "stderr", "-p", s.home, "-c", config)
	},
	"caddy": func(t *testing.T, s tools, address string) *process {
		caddy, config := findProgram(t, "caddy", `2\.`, "version"), filepath.Join(s.home, "Caddyfile")
		site := fmt.Sprintf("https://%s {\nbind 127.0.0.1\ntls %s/cert.pem %[2]s/key.pem", address, s.home)
		// HTTP/3 would need the port for UDP, which freeAddress holds.
		writeFile(t, config, "{\nadmin off\nauto_https off\nservers {\nprotocols h1 h2\n}\n}\n"+s.example("Caddyfile", "s3.example.com {", site), 0o600)
		return s.start(caddy, "run", "--config", config)
	},
}

// One node is dead from the start, and boto3 may not retry, so the proxy must go round that node.
func TestProxiesAsTheManualSetsThemUp(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	shared := onNewRing(t)
	shared.nodes[2].kill()
	for name, start := range proxies {
		t.Run(name, func(t *testing.T) {
			s, address := shared.forTest(t), freeAddress(t)
			web := writeCertificate(t, s.home)
			s.url, s.env = "https://"+address, []string{"AWS_CA_BUNDLE=" + filepath.Join(s.home, "cert.pem"), "AWS_MAX_ATTEMPTS=1"}
			proxy := start(t, s, address)
			eventually(t, name+" to listen", func() bool {
				if !proxy.running() {
					t.Fatalf("%s\nended", proxy)
				}
				conn, err := net.Dial("tcp", address)
				return err == nil && conn.Close() == nil
			})
			signIn(t, web, s.url, s.key)
			for version, current := range map[string]bool{"older": false, "current": true} {
				t.Run("boto3-"+version, func(t *testing.T) {
					s, target := s.forTest(t), t.TempDir()
					boto3 := s.boto3(t, current, name+"-"+version)
					for _, command := range [][]string{boto3("send", s.source), boto3("fetch", target), boto3("corners")} {
						s.do(command[0], command[1:]...)
					}
					sameTree(t, s.source, target)
				})
			}
			if t.Failed() {
				t.Log(proxy)
			}
		})
	}
}
