package s3

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const allUsers = "http://acs.amazonaws.com/groups/global/AllUsers"

var errNoACLs = errNotImplemented.saying("Ringstore has no ACLs. A bucket is private or public-read as a whole, and `ringstore key allow` gives keys their rights.")

// person is the holder of a key, as S3 shows one.
type person struct{ id, name string }

func (r *request) person(keyID string) person {
	id := sha256.Sum256([]byte(keyID))
	p := person{id: hex.EncodeToString(id[:])}
	if key := r.Catalog.State().Key(keyID); key != nil && r.signed != nil {
		p.name = key.Name
	}
	return p
}

func (d *document) person(element string, p person) *document {
	return d.open(element).text("ID", p.id).optional("DisplayName", p.name).close()
}

// checkProtection refuses the headers that ask for protection which the ring does not give.
func (r *request) checkProtection() error {
	for name, values := range r.in.Header {
		switch {
		case !isAmazons(name) || strings.HasPrefix(name, metadataPrefix):
		case strings.Contains(name, "-Server-Side-Encryption"):
			return errNotImplemented.saying("Ringstore does not encrypt single objects: a node's key_file encrypts all that it stores.")
		case strings.HasPrefix(name, "X-Amz-Grant-"), name == "X-Amz-Object-Ownership" && values[0] != "BucketOwnerEnforced":
			return errNoACLs
		case name == "X-Amz-Mfa", name == "X-Amz-Website-Redirect-Location", strings.HasPrefix(name, "X-Amz-If-"), name == "X-Amz-Source-Expected-Bucket-Owner":
			return errNotImplemented.saying("Ringstore does not implement the header %.64s.", name)
		case name == "X-Amz-Expected-Bucket-Owner" && r.bucket != nil && values[0] != r.person(r.bucket.Owner).id:
			return errAccessDenied.saying("The bucket has another owner.")
		case name == "X-Amz-Acl" && r.at.Name != "":
			if err := r.checkObjectACL(cannedPublic(values[0])); err != nil {
				return err
			}
		}
	}
	return nil
}

// cannedPublic says which of the two ACLs that a bucket can have is meant.
func cannedPublic(acl string) (public bool, err error) {
	switch acl {
	case "", "private", "bucket-owner-full-control", "bucket-owner-read":
		return false, nil
	case "public-read":
		return true, nil
	case "public-read-write", "authenticated-read", "aws-exec-read", "log-delivery-write":
		return false, errNoACLs
	}
	return false, errInvalidArgument.saying("%.64q is no canned ACL.", acl)
}

// checkObjectACL accepts only what the object has anyway.
func (r *request) checkObjectACL(public bool, err error) error {
	if err == nil && public != r.bucket.Settings.PublicRead {
		return errNoACLs
	}
	return err
}

// readACL reads an ACL from the header, the body or both.
func (r *request) readACL() (public bool, err error) {
	data, err := r.readAll(maxSettingsBytes)
	if err != nil {
		return false, err
	}
	if !r.has("X-Amz-Acl") {
		return r.parseACL(data)
	}
	if public, err = cannedPublic(r.header("X-Amz-Acl")); err != nil || len(data) == 0 {
		return public, err
	}
	granted, err := r.parseACL(data)
	if err == nil && granted != public {
		err = errInvalidRequest.saying("x-amz-acl and the body name different ACLs.")
	}
	return public, err
}

func (r *request) parseACL(data []byte) (public bool, err error) {
	policy, err := parseXML[struct {
		XMLName xml.Name `xml:"AccessControlPolicy"`
		Grants  []struct {
			Grantee    struct{ ID, URI string }
			Permission string
		} `xml:"AccessControlList>Grant"`
	}](data)
	if err != nil {
		return false, err
	}
	owned := false
	for _, grant := range policy.Grants {
		switch {
		case grant.Grantee.URI == allUsers && grant.Permission == "READ":
			public = true
		case grant.Grantee.ID == r.person(r.bucket.Owner).id && grant.Permission == "FULL_CONTROL":
			owned = true
		default:
			return false, errNoACLs
		}
	}
	if !owned {
		return false, errNoACLs
	}
	return public, nil
}

func (r *request) putBucketACL() error {
	public, err := r.readACL()
	if err != nil {
		return err
	}
	return r.configure(ringstate.SetPublicRead, ringstate.Settings{PublicRead: public}, http.StatusOK)
}

func (r *request) putObjectACL() error {
	if err := r.checkObjectACL(r.readACL()); err != nil {
		return err
	}
	if _, err := r.stat(); err != nil {
		return err
	}
	return r.empty(http.StatusOK)
}

func (r *request) getACL() error {
	if r.at.Name != "" {
		if _, err := r.stat(); err != nil {
			return err
		}
	}
	const grantee = ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type=`
	owner := r.person(r.bucket.Owner)
	doc := newDocument("AccessControlPolicy").person("Owner", owner).open("AccessControlList")
	if r.bucket.Settings.PublicRead {
		doc.open("Grant").openWith("Grantee", grantee+`"Group"`).text("URI", allUsers).close().text("Permission", "READ").close()
	}
	doc.open("Grant").openWith("Grantee", grantee+`"CanonicalUser"`).text("ID", owner.id).optional("DisplayName", owner.name).close()
	return r.reply(doc.text("Permission", "FULL_CONTROL"))
}

func (r *request) getPolicyStatus() error {
	return r.reply(newDocument("PolicyStatus").flag("IsPublic", r.bucket.Settings.PublicRead))
}
