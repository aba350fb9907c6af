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
func (r *request) firstSettings() (s ringstate.Settings, err error) {
	if s.PublicRead, err = cannedPublic(r.header("X-Amz-Acl")); err != nil {
		return s, err
	}
	if s.PublicRead && r.has("X-Amz-Object-Ownership") {
		return s, &fault{400, "InvalidBucketAclWithObjectOwnership", "BucketOwnerEnforced turns ACLs off, and public-read is one."}
	}
	locking := strings.ToLower(r.header("X-Amz-Bucket-Object-Lock-Enabled"))
	if s.Locking = locking == "true"; !s.Locking && locking != "" && locking != "false" {
		return s, errInvalidArgument.saying("x-amz-bucket-object-lock-enabled is true or false.")
	}
	s.Tags, err = r.readBucketConfiguration()
	return s, err
}

func (r *request) createBucket() error {
	name := r.at.Bucket
	if _, err := netip.ParseAddr(name); err == nil || len(name) < 3 || len(name) > 63 || !hostName.MatchString(name) {
		// The command line may have made a bucket of that name.
		if b, _ := r.Catalog.State().NamedBucket(name); b == nil {
			return errBucketName
		}
	}
	wanted, err := r.firstSettings()
	if err != nil {
		return err
	}
	configure := &api.Configure{Aspects: []ringstate.Aspect{ringstate.SetPublicRead, ringstate.SetTags}, Settings: wanted}
	if wanted.Locking {
		configure.Settings.Versioning, configure.Aspects = ringstate.Enabled, append(configure.Aspects, ringstate.SetVersioning, ringstate.SetLocking)
	}
	_, err = r.session.Change(r.ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: name}, Configure: configure})
	if errors.Is(err, wire.Invalid) {
		return errBucketName.saying("%v", err)
	}
	// Many tools create their bucket each time, so a key that can use it is not turned away.
	if b, missing := r.Catalog.State().NamedBucket(name); missing == nil && (errors.Is(err, wire.Exists) || errors.Is(err, wire.Denied)) {
		rights := r.Catalog.State().Key(r.signed.key.ID)
		switch {
		case rights == nil || rights.Rights(b.ID)&ringstate.Write == 0 || b.Settings.PublicRead != wanted.PublicRead,
			wanted.Locking && !b.Settings.Locking, wanted.Tags != nil && !slices.Equal(wanted.Tags, b.Settings.Tags):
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
	change := api.Change{Configure: &api.Configure{Bucket: r.at.Bucket, Aspects: []ringstate.Aspect{aspect}, Settings: settings}}
	if _, err := r.session.Change(r.ctx, change); err != nil {
		return orBucketState(err)
	}
	return r.empty(status)
}

func clearing(aspect ringstate.Aspect) func(*request) error {
	return func(r *request) error { return r.configure(aspect, ringstate.Settings{}, http.StatusNoContent) }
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
