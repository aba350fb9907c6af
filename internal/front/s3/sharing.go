package s3

import (
	"cmp"
	"encoding/xml"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

func (r *request) getPolicy() error {
	parsed, err := r.Guard.Policies.Load(r.ctx, r.bucket.Settings.AccessPolicy)
	if err != nil {
		return err
	}
	if parsed == nil {
		return absent("NoSuchBucketPolicy")
	}
	r.set("Content-Type", "application/json")
	r.set("Content-Length", strconv.Itoa(len(parsed.Text)))
	r.begin(http.StatusOK)
	_, err = io.WriteString(r, parsed.Text)
	return err
}

func (r *request) putPolicy() error {
	text, err := r.readAll(maxSettingsBytes)
	if err = cmp.Or(err, r.needLevel("policies")); err != nil {
		return err
	}
	if _, err := policy.Parse(string(text), r.at.Bucket); err != nil {
		return &fault{400, "MalformedPolicy", err.Error()}
	}
	return r.setPolicy(string(text))
}

func (r *request) deletePolicy() error {
	if r.bucket.Settings.AccessPolicy == 0 {
		return r.empty(http.StatusNoContent)
	}
	return r.setPolicy("")
}

func (r *request) setPolicy(text string) error {
	if _, err := r.session.Change(r.ctx, api.Change{AccessPolicy: &api.AccessPolicy{Bucket: r.at.Bucket, Text: text}}); err != nil {
		return err
	}
	return r.empty(http.StatusNoContent)
}

func (r *request) getPolicyStatus() error {
	return r.reply(newDocument("PolicyStatus").flag("IsPublic", r.bucket.Settings.Public()))
}

func (r *request) getPublicBlock() error {
	b := r.bucket.Settings.PublicBlock
	if b == nil {
		return absent("NoSuchPublicAccessBlockConfiguration")
	}
	doc := newDocument("PublicAccessBlockConfiguration").flag("BlockPublicAcls", b.RefuseACLs).flag("IgnorePublicAcls", b.IgnoreACLs)
	return r.reply(doc.flag("BlockPublicPolicy", b.RefusePolicy).flag("RestrictPublicBuckets", b.IgnorePolicy))
}

func (r *request) putPublicBlock() error {
	wanted, err := readXML[struct {
		XMLName                                                                     xml.Name `xml:"PublicAccessBlockConfiguration"`
		BlockPublicAcls, IgnorePublicAcls, BlockPublicPolicy, RestrictPublicBuckets bool
		Others                                                                      others `xml:",any"`
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if err := wanted.Others.refuse(); err != nil {
		return err
	}
	block := &ringstate.PublicBlock{
		RefuseACLs: wanted.BlockPublicAcls, IgnoreACLs: wanted.IgnorePublicAcls, RefusePolicy: wanted.BlockPublicPolicy, IgnorePolicy: wanted.RestrictPublicBuckets,
	}
	return r.configure(ringstate.SetPublicBlock, ringstate.Settings{PublicBlock: block}, http.StatusOK)
}

// ownershipNames is indexed by ringstate.Ownership.
var ownershipNames = []string{"", "BucketOwnerEnforced", "BucketOwnerPreferred", "ObjectWriter"}

var errEnforcedWithACL = &fault{400, "InvalidBucketAclWithObjectOwnership", "BucketOwnerEnforced turns ACLs off, so the bucket's must be private."}

func (r *request) getOwnership() error {
	if r.bucket.Settings.Ownership == 0 {
		return absent("OwnershipControlsNotFoundError")
	}
	return r.reply(newDocument("OwnershipControls").open("Rule").text("ObjectOwnership", ownershipNames[r.bucket.Settings.Ownership]))
}

func (r *request) putOwnership() error {
	wanted, err := readXML[struct {
		XMLName xml.Name `xml:"OwnershipControls"`
		Names   []string `xml:"Rule>ObjectOwnership"`
	}](r, maxSettingsBytes)
	if err != nil {
		return err
	}
	if len(wanted.Names) != 1 || slices.Index(ownershipNames, wanted.Names[0]) < 1 {
		return errMalformedXML.saying("There is one rule, whose ObjectOwnership is one of %s.", strings.Join(ownershipNames[1:], ", "))
	}
	ownership := ringstate.Ownership(slices.Index(ownershipNames, wanted.Names[0]))
	if s := &r.bucket.Settings; ownership == ringstate.OwnerEnforced && (s.PublicRead || s.ACL != nil) {
		return errEnforcedWithACL
	}
	return r.configure(ringstate.SetOwnership, ringstate.Settings{Ownership: ownership}, http.StatusOK)
}
