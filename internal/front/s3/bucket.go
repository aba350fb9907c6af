package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const maxBucketsListed = 10_000

// hostName is stricter than the ring's own rule, since the name may become a host's.
var hostName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

var errBucketName = &fault{400, "InvalidBucketName", "A bucket's name is 3 to 63 lower-case letters, digits, dots and hyphens, in the form of a host name."}

func (r *request) listBuckets() error {
	limit, err := r.limit("max-buckets", maxBucketsListed)
	if err != nil {
		return err
	}
	view, err := r.session.Hello(r.ctx, true)
	if err != nil {
		return err
	}
	doc, last, next, listed := newDocument("ListAllMyBucketsResult"), r.query.Get("continuation-token"), "", 0
	doc.person("Owner", r.person(r.signed.key.ID)).open("Buckets")
	elsewhere := cmp.Or(r.query.Get("bucket-region"), r.Region) != r.Region
	for _, b := range view.State.Buckets {
		if elsewhere || b.Name <= last || !strings.HasPrefix(b.Name, r.query.Get("prefix")) {
			continue
		}
		if listed++; listed > limit {
			next = last
			break
		}
		last = b.Name
		doc.open("Bucket").text("Name", b.Name).time("CreationDate", b.Created.UnixNano()).text("BucketRegion", r.Region).close()
	}
	return r.reply(doc.close().optional("ContinuationToken", next).optional("Prefix", r.query.Get("prefix")))
}

// firstSettings are those that a request gives a new bucket.
func (r *request) firstSettings() (*api.Configure, error) {
	list, err := (&aclReader{request: r, owner: r.keyID(), bucketOwner: r.keyID()}).fromHeaders()
	if err != nil {
		return nil, err
	}
	c := &api.Configure{}
	s := &c.Settings
	if c.Aspects = []ringstate.Aspect{setBucketACL(s, r.keyID(), list), ringstate.SetTags}; s.ACL != nil {
		if err := r.needLevel("ACLs other than private and public-read"); err != nil {
			return nil, err
		}
	}
	at := slices.Index(ownershipNames, r.header("X-Amz-Object-Ownership"))
	switch s.Ownership = ringstate.Ownership(max(at, 0)); {
	case at < 0:
		return nil, errInvalidArgument.saying("x-amz-object-ownership is one of %s.", strings.Join(ownershipNames[1:], ", "))
	case s.Ownership == ringstate.OwnerEnforced && (s.PublicRead || s.ACL != nil):
		return nil, errEnforcedWithACL
	// At level 1, every bucket is as good as BucketOwnerEnforced.
	case s.Ownership == 0 || s.Ownership == ringstate.OwnerEnforced && r.Catalog.State().Level() < 2:
	default:
		if err := r.needLevel("ownership controls"); err != nil {
			return nil, err
		}
		c.Aspects = append(c.Aspects, ringstate.SetOwnership)
	}
	locking := strings.ToLower(r.header("X-Amz-Bucket-Object-Lock-Enabled"))
	if s.Locking = locking == "true"; s.Locking {
		s.Versioning, c.Aspects = ringstate.Enabled, append(c.Aspects, ringstate.SetVersioning, ringstate.SetLocking)
	} else if locking != "" && locking != "false" {
		return nil, errInvalidArgument.saying("x-amz-bucket-object-lock-enabled is true or false.")
	}
	s.Tags, err = r.readBucketConfiguration()
	return c, err
}

// serves reports whether a bucket that exists is what its creator wants, and takes the key's writes.
func (r *request) serves(b *ringstate.Bucket, wanted *ringstate.Settings) bool {
	s := &b.Settings
	if s.PublicRead != wanted.PublicRead || !s.ACL.Equal(wanted.ACL) || wanted.Locking && !s.Locking || wanted.Tags != nil && !slices.Equal(wanted.Tags, s.Tags) {
		return false
	}
	_, err := r.decide(api.Ask{Action: policy.PutObject, Address: r.at, Facts: r.facts(), Unknown: policy.UnknownName | policy.UnknownContent})
	return err == nil
}

func (r *request) createBucket() error {
	name := r.at.Bucket
	if _, err := netip.ParseAddr(name); err == nil || len(name) < 3 || len(name) > 63 || !hostName.MatchString(name) {
		// The command line may have made a bucket of that name.
		if b, _ := r.Catalog.State().NamedBucket(name); b == nil {
			return errBucketName
		}
	}
	configure, err := r.firstSettings()
	if err != nil {
		return err
	}
	_, err = r.session.Change(r.ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: name}, Configure: configure})
	if errors.Is(err, wire.Invalid) {
		return errBucketName.saying("%v", err)
	}
	// Many tools create their bucket each time, so a key that can use it is not turned away.
	if b, missing := r.Catalog.State().NamedBucket(name); missing == nil && (errors.Is(err, wire.Exists) || errors.Is(err, wire.Denied)) {
		switch {
		case !r.serves(b, &configure.Settings):
			return errBucketExists
		case r.Region != DefaultRegion:
			return &fault{409, "BucketAlreadyOwnedByYou", "The bucket exists already, and this key can use it."}
		}
		err = nil
	}
	if err != nil {
		return err
	}
	r.set("Location", "/"+name)
	return r.empty(http.StatusOK)
}

// readBucketConfiguration checks the region, and returns the tags.
func (r *request) readBucketConfiguration() ([]ringstate.Tag, error) {
	data, err := r.readAll(maxSettingsBytes)
	if err != nil || len(data) == 0 {
		return nil, err
	}
	wanted, err := parseXML[struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Tags               []tagXML `xml:"Tags>Tag"`
		Others             others   `xml:",any"`
	}](data)
	if err != nil {
		return nil, err
	}
	if place := wanted.LocationConstraint; place != "" && place != r.Region {
		return nil, &fault{400, "InvalidLocationConstraint", "This endpoint's region is " + r.Region + "."}
	}
	tags, err := checkTags(wanted.Tags, maxBucketTags)
	return tags, cmp.Or(wanted.Others.refuse(), err)
}

func (r *request) headBucket() error {
	// A listing asks the holders, who know of every deletion and revocation.
	if _, err := r.session.List(r.ctx, api.List{Address: api.Address{Bucket: r.at.Bucket, Name: "\x00"}, Limit: 1}); err != nil {
		return err
	}
	r.set("X-Amz-Bucket-Region", r.Region)
	return r.empty(http.StatusOK)
}

func (r *request) deleteBucket() error {
	if _, err := r.session.Change(r.ctx, api.Change{DeleteBucket: r.at.Bucket}); err != nil {
		return err
	}
	return r.empty(http.StatusNoContent)
}

func (r *request) getLocation() error {
	doc := newDocument("LocationConstraint")
	if r.Region != DefaultRegion {
		doc.content(r.Region)
	}
	return r.reply(doc)
}

func (r *request) getPayer() error {
	return r.reply(newDocument("RequestPaymentConfiguration").text("Payer", "BucketOwner"))
}

// putPayer accepts only what every bucket has.
func (r *request) putPayer() error {
	wanted, err := readXML[struct {
		XMLName xml.Name `xml:"RequestPaymentConfiguration"`
		Payer   string
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if wanted.Payer != "BucketOwner" {
		return errNotImplemented.saying("Ringstore bills nobody, so the Payer stays BucketOwner.")
	}
	return r.empty(http.StatusOK)
}

// configure returns once the setting binds every later request, through any node.
func (r *request) configure(aspect ringstate.Aspect, settings ringstate.Settings, status int) error {
	if aspect >= ringstate.SetACL {
		if err := r.needLevel("ACLs, ownership controls, public access blocks, encryption, replication, notifications and websites"); err != nil {
			return err
		}
	}
	change := api.Change{Configure: &api.Configure{Bucket: r.at.Bucket, Aspects: []ringstate.Aspect{aspect}, Settings: settings}}
	if _, err := r.session.Change(r.ctx, change); err != nil {
		return orBucketState(err)
	}
	return r.empty(status)
}

func clearing(aspect ringstate.Aspect) func(*request) error {
	return func(r *request) error {
		if aspect >= ringstate.SetACL && r.permit.State.Level() < 2 {
			// No bucket has the setting yet.
			return r.empty(http.StatusNoContent)
		}
		return r.configure(aspect, ringstate.Settings{}, http.StatusNoContent)
	}
}

var versioningNames = map[ringstate.Versioning]string{ringstate.Enabled: "Enabled", ringstate.Suspended: "Suspended"}

func (r *request) getVersioning() error {
	return r.reply(newDocument("VersioningConfiguration").optional("Status", versioningNames[r.bucket.Versioning()]))
}

func (r *request) putVersioning() error {
	wanted, err := readXML[struct {
		XMLName           xml.Name `xml:"VersioningConfiguration"`
		Status, MfaDelete string
		Others            others `xml:",any"`
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if wanted.MfaDelete != "" && wanted.MfaDelete != "Disabled" {
		return errNotImplemented.saying("Ringstore does not implement MFA delete.")
	}
	if err := wanted.Others.refuse(); err != nil {
		return err
	}
	// This is what GetBucketVersioning says of a bucket that never had any.
	if wanted.Status == "" && r.bucket.Versioning() == 0 {
		return r.empty(http.StatusOK)
	}
	for versioning, name := range versioningNames {
		if name == wanted.Status {
			return r.configure(ringstate.SetVersioning, ringstate.Settings{Versioning: versioning}, http.StatusOK)
		}
	}
	return errMalformedXML
}
