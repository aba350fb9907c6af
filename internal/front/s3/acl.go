package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const groupPrefix = "http://acs.amazonaws.com/groups/"

var groups = map[string]string{ringstate.Everyone: groupPrefix + "global/AllUsers", ringstate.AnyKey: groupPrefix + "global/AuthenticatedUsers"}

// permissions are in the order of grantHeaders, and permissionNames too.
var (
	permissions     = []ringstate.Permission{ringstate.PermitRead, ringstate.PermitWrite, ringstate.PermitReadACL, ringstate.PermitWriteACL, ringstate.FullControl}
	permissionNames = []string{"READ", "WRITE", "READ_ACP", "WRITE_ACP", "FULL_CONTROL"}
	grantHeaders    = []string{"X-Amz-Grant-Read", "X-Amz-Grant-Write", "X-Amz-Grant-Read-Acp", "X-Amz-Grant-Write-Acp", "X-Amz-Grant-Full-Control"}
	aclHeaders      = append(slices.Clip(grantHeaders), "X-Amz-Acl")
)

var (
	errACLsOff      = &fault{400, "AccessControlListNotSupported", "The bucket's ownership is BucketOwnerEnforced, which turns ACLs off."}
	errMalformedACL = &fault{400, "MalformedACLError", "The ACL is not well-formed, or does not follow the schema."}
)

// person is the holder of a key, as S3 shows one.
type person struct{ id, name string }

func (r *request) person(keyID string) person {
	p := person{id: policy.CanonicalID(keyID)}
	if key := r.Catalog.State().Key(keyID); key != nil && r.signed != nil {
		p.name = key.Name
	}
	return p
}

func (d *document) person(element string, p person) *document {
	return d.open(element).text("ID", p.id).optional("DisplayName", p.name).close()
}

// grants is an ACL's list.
type grants []ringstate.ACLGrant

// usualGrants is the list of what has no ACL of its own.
func usualGrants(owner string, public bool) grants {
	usual := grants{{To: ringstate.Everyone, Permission: ringstate.PermitRead}, {To: owner, Permission: ringstate.FullControl}}
	if public {
		return usual
	}
	return usual[1:]
}

// same does not mind the order.
func (g grants) same(other grants) bool {
	within := func(some, all grants) bool {
		return !slices.ContainsFunc(some, func(grant ringstate.ACLGrant) bool { return !slices.Contains(all, grant) })
	}
	return within(g, other) && within(other, g)
}

// aclReader reads the list that a request gives for something with these owners.
type aclReader struct {
	*request
	owner, bucketOwner string
	// present is the list so far, which may name keys that are gone.
	present grants
	byID    map[string]string
}

func (a *aclReader) canned(name string) (grants, error) {
	own := usualGrants(a.owner, false)
	with := func(to string, permissions ...ringstate.Permission) (list grants) {
		for _, permission := range permissions {
			if to != a.owner {
				list = append(list, ringstate.ACLGrant{To: to, Permission: permission})
			}
		}
		return append(list, own...)
	}
	switch name {
	case "private":
		return own, nil
	case "public-read":
		return with(ringstate.Everyone, ringstate.PermitRead), nil
	case "public-read-write":
		return with(ringstate.Everyone, ringstate.PermitRead, ringstate.PermitWrite), nil
	case "authenticated-read":
		return with(ringstate.AnyKey, ringstate.PermitRead), nil
	case "bucket-owner-read":
		return with(a.bucketOwner, ringstate.PermitRead), nil
	case "bucket-owner-full-control":
		return with(a.bucketOwner, ringstate.FullControl), nil
	case "aws-exec-read", "log-delivery-write":
		return nil, errNotImplemented.saying("The ACL %s is for one of Amazon's own services.", name)
	}
	return nil, errInvalidArgument.saying("%.64q is no canned ACL.", name)
}

// grantee is one of a canonical ID, a group, and an email address, which is a key's name.
type grantee struct{ ID, URI, EmailAddress string }

func (a *aclReader) resolve(g grantee) (string, error) {
	state := a.Catalog.State()
	if a.byID == nil {
		a.byID = map[string]string{policy.CanonicalID(a.owner): a.owner, policy.CanonicalID(a.bucketOwner): a.bucketOwner}
		for _, key := range state.Keys {
			a.byID[policy.CanonicalID(key.ID)] = key.ID
		}
		for _, grant := range a.present {
			a.byID[policy.CanonicalID(grant.To)] = grant.To
		}
	}
	for group, uri := range groups {
		if g.URI == uri {
			return group, nil
		}
	}
	switch id, known := a.byID[g.ID]; {
	case known:
		return id, nil
	case strings.HasPrefix(g.URI, groupPrefix):
		return "", errNotImplemented.saying("The groups are AllUsers and AuthenticatedUsers.")
	case g.ID != "" || g.EmailAddress == "":
		return "", errInvalidArgument.saying("A grant names a group, or a key by the SHA-256 of its access key.")
	}
	if key, err := state.ResolveKey(g.EmailAddress); err == nil {
		return key.ID, nil
	}
	return "", &fault{400, "UnresolvableGrantByEmailAddress", "No key has that email address as its name."}
}

// fromHeaders gives nil if there are none.
func (a *aclReader) fromHeaders() (list grants, err error) {
	for i, header := range grantHeaders {
		for _, element := range elements(a.in.Header[header]) {
			kind, value, _ := strings.Cut(element, "=")
			value = unquoted(value)
			to, err := a.resolve(map[string]grantee{"id": {ID: value}, "uri": {URI: value}, "emailaddress": {EmailAddress: value}}[strings.ToLower(kind)])
			if err != nil {
				return nil, err
			}
			list = append(list, ringstate.ACLGrant{To: to, Permission: permissions[i]})
		}
	}
	switch canned := a.header("X-Amz-Acl"); {
	case canned == "":
		return list, nil
	case list == nil:
		return a.canned(canned)
	}
	return nil, errInvalidRequest.saying("A request has a canned ACL or grants, not both.")
}

// read reads a list from the headers, the body or both.
func (a *aclReader) read() (grants, error) {
	data, badBody := a.readAll(maxSettingsBytes)
	headed, err := a.fromHeaders()
	if err = cmp.Or(badBody, err); err != nil || headed != nil && len(data) == 0 {
		return headed, err
	}
	sent, err := parseXML[struct {
		XMLName xml.Name `xml:"AccessControlPolicy"`
		Grants  []struct {
			Grantee    grantee
			Permission string
		} `xml:"AccessControlList>Grant"`
	}](data)
	if err != nil {
		return nil, err
	}
	list := grants{}
	for _, grant := range sent.Grants {
		at := slices.Index(permissionNames, grant.Permission)
		if at < 0 {
			return nil, errMalformedACL
		}
		to, err := a.resolve(grant.Grantee)
		if err != nil {
			return nil, err
		}
		list = append(list, ringstate.ACLGrant{To: to, Permission: permissions[at]})
	}
	if headed != nil && !headed.same(list) {
		return nil, errInvalidRequest.saying("The headers and the body name different ACLs.")
	}
	return list, nil
}

// objectACL is what is stored for a list, which is nothing if the object has that anyway.
func (r *request) objectACL(owner string, list grants) (*ringstate.ACL, error) {
	acl := &ringstate.ACL{Grants: list}
	if owner != r.bucket.Owner {
		acl.Owner = owner
	} else if list.same(usualGrants(owner, r.bucket.Settings.PublicRead)) {
		return nil, nil
	}
	if r.bucket.Settings.Ownership == ringstate.OwnerEnforced {
		return nil, errACLsOff
	}
	return acl, cmp.Or(r.needLevel("ACLs of objects"), r.bucket.CheckObjectACL(acl))
}

// newObjectACL reads the ACL that a new object is to have.
func (r *request) newObjectACL() (*ringstate.ACL, error) {
	a := aclReader{request: r, owner: r.bucket.Owner, bucketOwner: r.bucket.Owner}
	if o := r.bucket.Settings.Ownership; o == ringstate.WriterOwns || o == ringstate.OwnerPreferred && r.header("X-Amz-Acl") != "bucket-owner-full-control" {
		a.owner = cmp.Or(r.keyID(), a.owner)
	}
	list, err := a.fromHeaders()
	if err != nil || list == nil && a.owner == a.bucketOwner {
		return nil, err
	}
	if list == nil {
		list = usualGrants(a.owner, false)
	}
	return r.objectACL(a.owner, list)
}

// setBucketACL puts a list into the settings, and returns the aspect that has it.
func setBucketACL(s *ringstate.Settings, owner string, list grants) ringstate.Aspect {
	if s.PublicRead = list.same(usualGrants(owner, true)); s.PublicRead || list == nil || list.same(usualGrants(owner, false)) {
		return ringstate.SetPublicRead
	}
	s.ACL = &ringstate.ACL{Grants: list}
	return ringstate.SetACL
}

// grantsOf is the owner and the list of a revision, or with nil of the bucket.
func (r *request) grantsOf(v *record.Version) (owner string, list grants) {
	acl := r.bucket.Settings.ACL
	if v != nil {
		acl = v.ACL
	}
	if acl == nil || r.bucket.Settings.Ownership == ringstate.OwnerEnforced {
		return r.bucket.Owner, usualGrants(r.bucket.Owner, r.bucket.Settings.PublicRead)
	}
	return cmp.Or(acl.Owner, r.bucket.Owner), acl.Grants
}

func (r *request) putBucketACL() error {
	owner, present := r.grantsOf(nil)
	list, err := (&aclReader{request: r, owner: owner, bucketOwner: owner, present: present}).read()
	if err != nil {
		return err
	}
	if r.bucket.Settings.Ownership == ringstate.OwnerEnforced && !list.same(present) {
		return errACLsOff
	}
	var settings ringstate.Settings
	return r.configure(setBucketACL(&settings, owner, list), settings, http.StatusOK)
}

func (r *request) putObjectACL() error {
	revision, err := r.versionAsked()
	if err != nil {
		return err
	}
	v, err := r.peek(revision)
	if err != nil {
		return err
	}
	owner, present := r.grantsOf(v)
	list, err := (&aclReader{request: r, owner: owner, bucketOwner: r.bucket.Owner, present: present}).read()
	if err != nil {
		return err
	}
	if r.setVersion(v); list.same(present) {
		return r.empty(http.StatusOK)
	}
	acl, err := r.objectACL(owner, list)
	if err != nil {
		return err
	}
	// The list is for this version's owner, so it must not land on a later one.
	return r.amend(api.Amend{Revision: v.ID(), Amendment: record.Amendment{SetsACL: true, ACL: acl}}, http.StatusOK)
}

func (r *request) getACL() (err error) {
	var v *record.Version
	if r.at.Name != "" {
		if v, err = r.stat(); err != nil {
			return err
		}
	}
	const typed = ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type=`
	owner, list := r.grantsOf(v)
	doc := newDocument("AccessControlPolicy").person("Owner", r.person(owner)).open("AccessControlList")
	for _, grant := range list {
		if doc.open("Grant"); groups[grant.To] != "" {
			doc.openWith("Grantee", typed+`"Group"`).text("URI", groups[grant.To])
		} else {
			p := r.person(grant.To)
			doc.openWith("Grantee", typed+`"CanonicalUser"`).text("ID", p.id).optional("DisplayName", p.name)
		}
		doc.close().text("Permission", permissionNames[max(0, slices.Index(permissions, grant.Permission))]).close()
	}
	return r.reply(doc)
}
