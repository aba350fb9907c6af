// Package remote keeps the other S3 stores that a user has named, and makes clients for them.
//
// The file holds secrets, so only its owner can read it. A client is built from a Remote
// alone: it reads no AWS settings, asks no metadata service and follows no redirect.
package remote

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// DefaultRegion is what stores without regions of their own expect.
	DefaultRegion = "us-east-1"
	// Ring is the name that stands for the profile's own ring, and so for no remote.
	Ring = "ring"

	connectTimeout = 30 * time.Second
	// replyTimeout bounds the wait for a reply to begin, once the request has been sent.
	replyTimeout    = 5 * time.Minute
	idleConnections = 64
)

// Remote is an S3 store, and the key to use there.
type Remote struct {
	Name      string `yaml:"name" json:"name"`
	Endpoint  string `yaml:"endpoint" json:"endpoint"`
	Region    string `yaml:"region,omitempty" json:"region"`
	AccessKey string `yaml:"access_key" json:"access_key"`
	SecretKey string `yaml:"secret_key" json:"-"`
	// SessionToken belongs to a temporary key.
	SessionToken string `yaml:"session_token,omitempty" json:"-"`
}

var nameForm = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckName reports a name that could not stand before the colon of REMOTE:BUCKET.
func CheckName(name string) error {
	if name == Ring {
		return wire.Errorf(wire.Invalid, "%q stands for your own ring: choose another name", Ring)
	}
	if !nameForm.MatchString(name) {
		return wire.Errorf(wire.Invalid, "%q cannot name a remote: use up to 63 letters, digits, dots, hyphens and underscores", name)
	}
	return nil
}

// CheckEndpoint reports what is not the URL of a store.
func CheckEndpoint(text string) error {
	endpoint, err := url.Parse(text)
	switch {
	case err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Hostname() == "":
		return wire.Errorf(wire.Invalid, "%q is not an endpoint: give one like https://s3.example.org:9000", text)
	case endpoint.User != nil:
		return wire.Errorf(wire.Invalid, "an endpoint has no key in it: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case strings.Trim(endpoint.Path, "/") != "" || endpoint.RawQuery != "" || endpoint.Fragment != "":
		return wire.Errorf(wire.Invalid, "an endpoint names no bucket: give %s://%s", endpoint.Scheme, endpoint.Host)
	}
	return nil
}

func (r Remote) check() error {
	if err := cmp.Or(CheckName(r.Name), CheckEndpoint(r.Endpoint)); err != nil {
		return err
	}
	if r.AccessKey == "" || r.SecretKey == "" {
		return wire.Errorf(wire.Invalid, "the remote %s needs an access_key and a secret_key", r.Name)
	}
	return nil
}

// Client returns an S3 client that names buckets in the path. The changes are applied last.
func (r Remote) Client(changes ...func(*s3.Options)) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: aws.String(strings.TrimRight(r.Endpoint, "/")),
		Region:       cmp.Or(r.Region, DefaultRegion),
		Credentials:  fixedKey{AccessKeyID: r.AccessKey, SecretAccessKey: r.SecretKey, SessionToken: r.SessionToken},
		UsePathStyle: true,
		// Many stores do not know the checksums that the library would add by default.
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
		HTTPClient: &http.Client{
			Transport: &http.Transport{
				Proxy:               http.ProxyFromEnvironment,
				DialContext:         (&net.Dialer{Timeout: connectTimeout}).DialContext,
				TLSHandshakeTimeout: connectTimeout, ResponseHeaderTimeout: replyTimeout, IdleConnTimeout: time.Minute,
				MaxIdleConnsPerHost: idleConnections,
				// An object that is stored compressed must arrive as it is stored.
				DisableCompression: true,
			},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, changes...)
}

type fixedKey aws.Credentials

func (k fixedKey) Retrieve(context.Context) (aws.Credentials, error) { return aws.Credentials(k), nil }
