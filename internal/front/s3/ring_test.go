package s3_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/swarm"
	"github.com/ringstore/ringstore/node"
)

// Sizes of an object that its record holds, and of one in several chunks.
const inline, chunked = 100, 2<<20 + 77

// endpoint is a node's HTTP port. Its client dials that, whatever host a URL names.
type endpoint struct {
	url  string
	http *http.Client
}

// All tests share a ring of three nodes. The secure one has TLS, the domain s3.test, and loopback as its proxy.
var (
	admin                *client.Client
	plain, other, secure endpoint
)

func TestMain(m *testing.M) {
	// Most tests wait for the ring.
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Fatal(err)
	}
	if flag.Parse(); flag.Lookup("test.fuzz").Value.String() != "" && flag.Lookup("test.run").Value.String() == "^$" {
		m.Run()
	} else if err := runInRing(context.Background(), m); err != nil {
		log.Fatal(err)
	}
}

func runInRing(ctx context.Context, m *testing.M) error {
	dir, err := os.MkdirTemp("", "ringstore-s3-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	quiet := slog.New(slog.DiscardHandler)
	ring, err := swarm.Start(ctx, swarm.Options{Dir: filepath.Join(dir, "swarm"), Nodes: 2, Logger: quiet})
	if err != nil {
		return err
	}
	defer ring.Close()
	if admin, err = client.Open(ctx, ring.Profile(), nil); err != nil {
		return err
	}
	defer admin.Close()
	config := node.DefaultConfig(filepath.Join(dir, "secure"))
	config.Listen, config.HTTP, config.S3.Domains = "127.0.0.1:0", "127.0.0.1:0", []string{"s3.test"}
	config.TrustedProxies = []string{"127.0.0.1"}
	config.TLS = node.TLS{CertFile: filepath.Join(dir, "pair.pem"), KeyFile: filepath.Join(dir, "pair.pem")}
	trust, err := writeCertificate(config.TLS.CertFile)
	if err != nil {
		return err
	}
	if config.Join, err = admin.Invite(ctx, nil); err != nil {
		return err
	}
	if _, err := node.Init(config, nil); err != nil {
		return err
	}
	third, err := node.Start(ctx, config, &node.StartOptions{Logger: quiet})
	if err != nil {
		return err
	}
	defer third.Close()
	if err := third.WaitReady(ctx); err != nil {
		return err
	}
	plain, other, secure = reach("http", ring.Nodes()[0], nil), reach("http", ring.Nodes()[1], nil), reach("https", third, trust)
	m.Run()
	return nil
}

// writeCertificate borrows the standard library's, and returns what trusts it.
func writeCertificate(path string) (*tls.Config, error) {
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	trust := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	trust.RootCAs.AddCert(lender.Certificate())
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	pair := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	return trust, errors.Join(err, os.WriteFile(path, pair, 0o600))
}

func reach(scheme string, n *node.Node, trust *tls.Config) endpoint {
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, n.HTTPAddress())
	}
	return endpoint{scheme + "://" + n.HTTPAddress(), &http.Client{
		Transport:     &http.Transport{DialContext: dial, TLSClientConfig: trust, DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// bucket is one test's own, as a key sees it through a node.
type bucket struct {
	*s3.Client
	t    *testing.T
	ctx  context.Context
	name *string
	at   endpoint
	key  aws.Credentials
}

var names atomic.Int64

func newName(kind string) string { return fmt.Sprintf("%s-%04d", kind, names.Add(1)) }

// newBucket makes the test parallel.
func newBucket(t *testing.T, at endpoint) bucket {
	t.Helper()
	t.Parallel()
	return newSerialBucket(t, at)
}

func newSerialBucket(t *testing.T, at endpoint) bucket {
	t.Helper()
	b := bucket{t: t, ctx: t.Context(), key: aws.Credentials{AccessKeyID: admin.Profile().AccessKey, SecretAccessKey: admin.Profile().SecretKey}}
	return b.through(at).sibling(newName("bucket"))
}

func (b bucket) sibling(name string) bucket {
	b.t.Helper()
	b.name = &name
	b.ok(b.CreateBucket(b.ctx, &s3.CreateBucketInput{Bucket: b.name}))
	return b
}

func overBoth(t *testing.T, test func(t *testing.T, b bucket)) {
	t.Parallel()
	for name, at := range map[string]endpoint{"HTTP": plain, "TLS": secure} {
		t.Run(name, func(t *testing.T) { test(t, newBucket(t, at)) })
	}
}

func (b bucket) through(at endpoint) bucket {
	key := b.key
	b.at, b.Client = at, s3.New(s3.Options{
		Region: "us-east-1", BaseEndpoint: &at.url, UsePathStyle: true, HTTPClient: at.http, Retryer: aws.NopRetryer{},
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return key, nil }),
		// These are what the SDK's own configuration defaults to.
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})
	return b
}

// with is the bucket under a new key.
func (b bucket) with(rights client.Rights) bucket {
	b.t.Helper()
	return b.as(newName("key"), "", rights, nil)
}

func (b bucket) anonymous() bucket {
	b.key = aws.Credentials{}
	return b
}

func (b bucket) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// ok takes the results of any call.
func (b bucket) ok(_ any, err error) {
	b.t.Helper()
	b.must(err)
}

// code is S3's name for the error of a call, and empty for none.
func code[T any](_ T, err error) string {
	if fault, is := errors.AsType[smithy.APIError](err); is {
		return fault.ErrorCode()
	} else if err != nil {
		return err.Error()
	}
	return ""
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %.300q, want %.300q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // the generator cannot fail
	return data
}

func (b bucket) put(key string, data []byte) *s3.PutObjectOutput {
	b.t.Helper()
	made, err := b.PutObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, Body: bytes.NewReader(data)})
	b.must(err)
	return made
}

// holds reads an object, and the SDK checks the checksum that comes with it.
func (b bucket) holds(key string, want []byte) *s3.GetObjectOutput {
	b.t.Helper()
	object, err := b.GetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: &key, ChecksumMode: types.ChecksumModeEnabled})
	b.must(err)
	defer object.Body.Close()
	if got, err := io.ReadAll(object.Body); err != nil || !bytes.Equal(got, want) {
		b.t.Fatalf("%.40q gave %d bytes (%v) that are not the %d wanted", key, len(got), err, len(want))
	}
	return object
}

func (b bucket) lacks(key string) {
	b.t.Helper()
	b.want("404 NoSuchKey", "GET /"+key, "")
}

func (b bucket) setVersioning(status types.BucketVersioningStatus) {
	b.t.Helper()
	b.ok(b.PutBucketVersioning(b.ctx, &s3.PutBucketVersioningInput{Bucket: b.name, VersioningConfiguration: &types.VersioningConfiguration{Status: status}}))
}
