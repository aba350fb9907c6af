package s3

import (
	"cmp"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"net/http"
	"net/netip"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/serve/access"
)

const (
	encryptionHeader = "X-Amz-Server-Side-Encryption"
	namedKeyHeader   = encryptionHeader + "-Aws-Kms-Key-Id"
	// The three headers of a customer's key begin with one of these.
	customerPrefix       = encryptionHeader + "-Customer-"
	sourceCustomerPrefix = copySourcePrefix + "Server-Side-Encryption-Customer-"
)

var (
	errNeedsCustomerKey = errInvalidRequest.saying("The object is encrypted with a customer's key, which the request must give.")
	errNoCustomerKey    = errInvalidRequest.saying("The object is not encrypted with a customer's key, so the request gives none.")
	errWrongCustomerKey = errInvalidArgument.saying("The customer's key is not the one that the object was encrypted with.")
)

// checkEncryptionHeader refuses one that the operation would pass over.
func (r *request) checkEncryptionHeader(name string) error {
	rest, isCustomers := strings.CutPrefix(strings.Replace(name, sourceCustomerPrefix, customerPrefix, 1), customerPrefix)
	switch {
	case isCustomers && (rest == "Algorithm" || rest == "Key" || rest == "Key-Md5"):
		return nil
	case name != encryptionHeader && name != namedKeyHeader && name != encryptionHeader+"-Bucket-Key-Enabled":
		return errNotImplemented.saying("Ringstore does not implement the header %.64s.", name)
	case r.op.action != policy.PutObject:
		return errInvalidArgument.saying("%s is for a request that makes an object.", strings.ToLower(name))
	}
	return nil
}

// customerKey gives nil if the headers have none.
func (r *request) customerKey(prefix string) (*seal.Key, error) {
	if !r.has(prefix+"Algorithm") && !r.has(prefix+"Key") && !r.has(prefix+"Key-Md5") {
		return nil, nil
	}
	key, err := base64.StdEncoding.DecodeString(r.header(prefix + "Key"))
	sum := md5.Sum(key)
	switch address, _ := netip.ParseAddr(r.caller.Address); {
	case !r.caller.Secure && !address.IsLoopback():
		return nil, errInvalidRequest.saying("A customer's key is sent over HTTPS only.")
	case r.header(prefix+"Algorithm") != "AES256":
		return nil, &fault{400, "InvalidEncryptionAlgorithmError", "The algorithm for a customer's key is AES256."}
	case err != nil || len(key) != len(seal.Key{}):
		return nil, errInvalidArgument.saying("A customer's key is 32 bytes in base 64.")
	case r.header(prefix+"Key-Md5") != encodeSum(sum[:]):
		return nil, errInvalidArgument.saying("The customer's key does not have the MD5 that was given.")
	}
	return (*seal.Key)(key), nil
}

func parseEncryption(algorithm, key string) (ringstate.Encryption, error) {
	switch {
	case algorithm == "aws:kms":
		e := ringstate.Encryption{Kind: ringstate.ChosenKey, Key: cmp.Or(policy.NamedKeyOf(key), ringstate.DefaultKeyName)}
		return e, e.Validate()
	case key != "":
		return ringstate.Encryption{}, errInvalidArgument.saying("A key is named with the algorithm aws:kms only.")
	case algorithm == "AES256":
		return ringstate.Encryption{Kind: ringstate.RingKey, Key: ringstate.DefaultKeyName}, nil
	}
	return ringstate.Encryption{}, errInvalidArgument.saying("The algorithms of encryption are AES256 and aws:kms.")
}

// sealing is the encryption that a request asks for, if any.
type sealing struct {
	ringstate.Encryption
	customer *seal.Key
}

func (r *request) sealingAsked() (s sealing, err error) {
	s.customer, err = r.customerKey(customerPrefix)
	switch byRing := r.has(encryptionHeader) || r.has(namedKeyHeader); {
	case err != nil || !byRing && s.customer == nil:
		return s, err
	case !byRing:
		s.Kind = ringstate.CustomerKey
	case s.customer != nil:
		return s, errInvalidArgument.saying("An object is encrypted with a customer's key or with one of the ring's, not both.")
	default:
		s.Encryption, err = parseEncryption(r.header(encryptionHeader), r.header(namedKeyHeader))
	}
	return s, cmp.Or(err, r.needLevel("encrypted objects"))
}

// newKey gives nil if no encryption was asked for.
func (r *request) newKey(s sealing) (*seal.DataKey, error) {
	if s.Kind != 0 && r.bucket.Settings.Filesystem {
		return nil, errInvalidArgument.saying("The bucket is a file system, and a file has no encryption of its own.")
	}
	switch {
	case s.customer != nil:
		return s.customer.NewDataKey(record.Seal{Encryption: s.Encryption}, r.placeOf(r.at)), nil
	case s.Kind != 0:
		return r.session.DataKey(r.ctx, r.at, s.Encryption)
	}
	return nil, nil
}

// placeOf is for an object that has just been read, or whose bucket the request is about.
func (r *request) placeOf(at api.Address) record.Place {
	place := record.Place{Name: at.Name}
	if b, err := r.Catalog.State().NamedBucket(at.Bucket); err == nil {
		place.Bucket = b.ID
	}
	return place
}

func isCustomers(s *record.Seal) bool { return s != nil && s.Kind == ringstate.CustomerKey }

// openSeal checks the customer's key among the headers against a seal, which may be nil. It
// gives nil where there is to be none.
func (r *request) openSeal(prefix string, at api.Address, s *record.Seal) (*seal.DataKey, error) {
	customer, err := r.customerKey(prefix)
	switch {
	case err != nil || customer == nil && !isCustomers(s):
		return nil, err
	case customer == nil:
		return nil, errNeedsCustomerKey
	case !isCustomers(s):
		return nil, errNoCustomerKey
	}
	key, err := customer.OpenDataKey(s, r.placeOf(at))
	if err != nil {
		return nil, errWrongCustomerKey
	}
	return key, nil
}

// reveal checks the request's key to a version, and returns the version as its holder sees it.
func (r *request) reveal(v *record.Version) (*record.Version, error) {
	key, err := r.openSeal(customerPrefix, r.at, v.Seal)
	if err != nil || key == nil {
		return v, err
	}
	shown := *v
	shown.Attributes = key.Mask(v.Attributes, v.Seal.Streams)
	return &shown, nil
}

// uploadKey opens the seal of a multipart upload, which may be nil.
func (r *request) uploadKey(s *record.Seal) (*seal.DataKey, error) {
	key, err := r.openSeal(customerPrefix, r.at, s)
	if err != nil || key != nil || s == nil {
		return key, err
	}
	return r.session.OpenSeal(r.ctx, r.at, s)
}

// setSeal says how something is encrypted, if it is.
func (r *request) setSeal(s *record.Seal) {
	switch {
	case s == nil:
	case isCustomers(s):
		r.set(customerPrefix+"Algorithm", access.Algorithms[s.Kind])
		r.set(customerPrefix+"Key-Md5", r.header(customerPrefix+"Key-Md5"))
	default:
		if r.set(encryptionHeader, access.Algorithms[s.Kind]); s.Kind == ringstate.ChosenKey {
			r.set(namedKeyHeader, s.Key)
		}
	}
}

func (r *request) getEncryption() error {
	e := r.bucket.Settings.Encryption
	if e.Kind == 0 {
		return absent("ServerSideEncryptionConfigurationNotFoundError")
	}
	doc := newDocument("ServerSideEncryptionConfiguration").open("Rule").open("ApplyServerSideEncryptionByDefault")
	if doc.text("SSEAlgorithm", access.Algorithms[e.Kind]); e.Kind == ringstate.ChosenKey {
		doc.text("KMSMasterKeyID", e.Key)
	}
	return r.reply(doc.close().flag("BucketKeyEnabled", false))
}

func (r *request) putEncryption() error {
	wanted, err := readXML[struct {
		XMLName xml.Name `xml:"ServerSideEncryptionConfiguration"`
		Rules   []struct {
			Default struct{ SSEAlgorithm, KMSMasterKeyID string } `xml:"ApplyServerSideEncryptionByDefault"`
			// A bucket key only saves on Amazon's fees.
			BucketKeyEnabled bool
			Others           others `xml:",any"`
		} `xml:"Rule"`
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if len(wanted.Rules) != 1 {
		return errMalformedXML.saying("A default encryption has one rule.")
	}
	rule := wanted.Rules[0]
	e, err := parseEncryption(rule.Default.SSEAlgorithm, rule.Default.KMSMasterKeyID)
	if err = cmp.Or(rule.Others.refuse(), err); err != nil {
		return err
	}
	return r.configure(ringstate.SetEncryption, ringstate.Settings{Encryption: e}, http.StatusOK)
}
