package s3

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// fallbacks has what else lets a key begin an operation. Clients ask whether a bucket is there
// before they do anything, and those that only write set the ACL which their object has anyway.
var fallbacks = map[string]policy.Action{"HeadBucket": policy.GetBucketLocation, "PutObjectAcl": policy.PutObject, "DeleteObjects": policy.DeleteObjectVersion}

// authorize finds the bucket and opens the session. It refuses early what no body could make
// right. An operation that says something of an object asks again once it has read that.
func (r *request) authorize() error {
	if r.op.kind == bucketless && r.signed == nil {
		return errAccessDenied
	}
	if r.op.kind == fresh {
		if err := r.Catalog.Refresh(r.ctx); err != nil {
			return err
		}
	}
	first := api.Ask{Action: r.action(), Address: r.at, Facts: r.facts()}
	if first.Action.OnObject() && !first.Action.Reads() {
		first.Unknown = policy.UnknownContent
	}
	if first.Action.OnObject() && r.at.Name == "" {
		first.Unknown |= policy.UnknownName
	}
	var err error
	if first.Action == policy.CreateBucket {
		// A key that may create none is told below that its bucket is there.
		r.actAs(r.senderFor([]api.Ask{first}))
	} else if err = r.ask(first); errors.Is(err, wire.Denied) && fallbacks[r.op.name] != 0 {
		if first.Action = fallbacks[r.op.name]; r.ask(first) == nil {
			err = nil
		}
	}
	if err != nil {
		return err
	}
	return cmp.Or(r.checkSingle(), r.checkProtection(), r.checkConditionsApply())
}

// action is the operation's, for the version if the request names one.
func (r *request) action() policy.Action {
	if r.at.Name != "" && r.query.Has("versionId") {
		return r.op.action.OfVersion()
	}
	return r.op.action
}

// ask decides on what the request does, and has all further commands judged as that.
func (r *request) ask(asks ...api.Ask) error {
	permit, err := r.decide(asks...)
	if err != nil {
		return err
	}
	r.permit, r.bucket = permit, permit.Bucket
	sender := r.senderFor(asks)
	// A node of the first release lets only the anonymous read a public bucket without a right.
	if b, reads := r.bucket, r.in.Method == get || r.in.Method == head; permit.State.Level() < 2 && b != nil && reads && permit.Key.Rights(b.ID)&ringstate.Read == 0 {
		sender.As = api.Public
	}
	r.actAs(sender)
	return nil
}

func (r *request) decide(asks ...api.Ask) (permit *access.Permit, err error) {
	sender := r.senderFor(asks)
	_, err = access.Current(r.ctx, r.Catalog, func(state *ringstate.State) (err error) {
		permit, err = r.Guard.Permit(r.ctx, state, &sender)
		return err
	})
	return permit, err
}

func (r *request) actAs(sender api.Sender) {
	r.sender = sender
	r.session = r.sessionOf(sender, session.Options{Flow: r.turn})
}

func (r *request) senderFor(asks []api.Ask) api.Sender {
	caller := r.caller
	if caller.Asks = asks; r.signed != nil {
		caller.SessionPolicy = r.signed.token.Policy
	}
	return api.Sender{As: cmp.Or(r.keyID(), api.Public), Uploading: r.op.kind == uploading, Caller: &caller}
}

func (r *request) sessionOf(sender api.Sender, options session.Options) *session.Session {
	options.Uploading, options.Caller = sender.Uploading, sender.Caller
	return r.Session(sender.As, options)
}

// keyID is empty for an anonymous request.
func (r *request) keyID() string {
	if r.signed == nil {
		return ""
	}
	return r.signed.key.ID
}

// facts is what any request says of itself, for the conditions of policies.
func (r *request) facts() access.Facts {
	f := make(access.Facts, 0, 8).With("aws:referer", r.header("Referer")).With("aws:useragent", r.header("User-Agent"))
	if f = f.With("s3:x-amz-content-sha256", r.header("X-Amz-Content-Sha256")); r.signed != nil {
		f = f.With("s3:authtype", r.signed.place).With("s3:signatureversion", r.signed.version())
		if !r.signed.at.IsZero() {
			f = f.With("s3:signatureage", strconv.FormatInt(r.now.Sub(r.signed.at).Milliseconds(), 10))
		}
	}
	if r.in.TLS != nil {
		f = f.With("s3:tlsversion", strings.TrimPrefix(tls.VersionName(r.in.TLS.Version), "TLS "))
	}
	if r.at.Name != "" {
		revision, _ := parseVersion(r.query.Get("versionId")) // the operation refuses one that is malformed
		return slices.Clip(f.Revision(revision))
	}
	if r.op.action >= policy.ListBucket && r.op.action <= policy.ListBucketMultipartUploads || r.op.action == policy.ListenBucketNotification {
		f = f.Listing(r.query.Get("prefix"), r.query.Get("delimiter")).With("s3:max-keys", r.query.Get("max-keys"))
	}
	return slices.Clip(append(f, r.aclFacts()...))
}

// aclFacts is the headers that ask for an ACL.
func (r *request) aclFacts() (f access.Facts) {
	for _, name := range aclHeaders {
		if r.has(name) {
			f = f.With("s3:"+strings.ToLower(name), r.header(name))
		}
	}
	return f
}

// conditionFacts is the conditions of a write.
func (r *request) conditionFacts() access.Facts {
	return access.Facts{}.With(policy.KeyIfMatch, r.header("If-Match")).With(policy.KeyIfNoneMatch, r.header("If-None-Match"))
}

// asksOfPut is what it takes to write the object, of which the request has said these things.
func (r *request) asksOfPut(put *api.Put, said access.Facts) []api.Ask {
	return slices.Concat(r.facts(), r.conditionFacts(), said).Asks(r.at, access.ActionsOfPut(put, r.bucket)...)
}

// checkProtection refuses the headers that ask for protection which the ring does not give.
func (r *request) checkProtection() error {
	for name, values := range r.in.Header {
		switch {
		case !isAmazons(name) || strings.HasPrefix(name, metadataPrefix):
		case strings.Contains(name, "-Server-Side-Encryption"):
			if err := r.checkEncryptionHeader(name); err != nil {
				return err
			}
		case name == "X-Amz-Mfa", strings.HasPrefix(name, "X-Amz-If-"), name == "X-Amz-Source-Expected-Bucket-Owner",
			strings.HasPrefix(name, "X-Amz-Grant-") && !slices.Contains(aclHeaders, name):
			return errNotImplemented.saying("Ringstore does not implement the header %.64s.", name)
		case name == "X-Amz-Expected-Bucket-Owner" && r.bucket != nil && values[0] != policy.CanonicalID(r.bucket.Owner):
			return errAccessDenied.saying("The bucket has another owner.")
		}
	}
	return nil
}

// needLevel refuses features, named in the plural, in a ring whose level does not have them.
func (r *request) needLevel(features string) error {
	_, err := access.Current(r.ctx, r.Catalog, func(state *ringstate.State) error { return state.NeedLevel(2, features) })
	if errors.Is(err, wire.Conflict) {
		return errNotImplemented.saying("%v", err)
	}
	return err
}

// logRefusal logs an error that is a refusal to act on a name.
func (r *request) logRefusal(f *fault, name string) {
	if f.status != http.StatusForbidden || f.code == byCode[wire.OverLimit].code {
		return
	}
	// An access key that the ring does not know could be a secret in the wrong place.
	entry := api.AuditEntry{Source: r.caller.Address, Action: r.op.name, Bucket: r.at.Bucket, Name: name, Detail: f.Error()}
	if r.claimed != nil {
		entry.Key = r.claimed.Name
	} else if f.code == errAccessDenied.code {
		entry.Key = access.Anonymous
	}
	r.Guard.Audit.Refuse(entry)
}
