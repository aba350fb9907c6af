package s3

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// maxSkew is how far a signature's time may be from this node's.
const maxSkew = 15 * time.Minute

// signature is one that has been checked.
type signature struct {
	key *ringstate.Key
	// token is zero unless the credential is a temporary one.
	token token
	// secret is the key's own that was used.
	secret string
	// chain signs the chunks of a body, after a signature of version 4.
	chain *chain
	// place is as in s3:authType, and at is zero if the signature has no date.
	place string
	at    time.Time
}

const inHeader, inQuery, inForm = "REST-HEADER", "REST-QUERY-STRING", "POST"

func (s *signature) version() string {
	if s.chain == nil {
		return "AWS"
	}
	return algorithmV4
}

// authenticate returns nil for a request that is not signed.
func (r *request) authenticate() (signed *signature, err error) {
	carried, err := r.carriedHeaders()
	if err != nil {
		return nil, err
	}
	token := cmp.Or(r.header(tokenHeader), carried.Get(tokenHeader))
	signed, err = r.checkSignature(token)
	// Some HTTP libraries send in Latin-1 what their signer has hashed as UTF-8.
	if fromLatin1(r.in.Header) && errors.Is(err, errBadSignature) {
		signed, err = r.checkSignature(token)
	}
	if err != nil {
		return nil, err
	}
	maps.Copy(r.in.Header, carried)
	if signed == nil && token != "" {
		return nil, errBadToken
	}
	return signed, nil
}

func (r *request) checkSignature(token string) (*signature, error) {
	switch header, v4, v2 := r.header("Authorization"), r.query.Has("X-Amz-Algorithm"), r.query.Has("AWSAccessKeyId"); {
	case header != "" && (v4 || v2) || v4 && v2:
		return nil, errInvalidArgument.saying("A request is signed in its header or in its query, and in one way.")
	case strings.HasPrefix(header, algorithmV4+" "):
		c, err := parseAuthorization(header, r.in.Header)
		return r.checkV4(c, token, err)
	case v4:
		c, err := parsePresigned(r.query)
		return r.checkV4(c, token, err)
	case v2 || strings.HasPrefix(header, "AWS "):
		return r.checkV2(header, token)
	case header != "":
		return nil, errInvalidArgument.saying("Sign requests with %s.", algorithmV4)
	}
	return nil, nil
}

// carriedHeaders are those in the query, as a presigned URL has them. Each must have one
// meaning, or a signature could be checked against one value and another be acted on.
func (r *request) carriedHeaders() (carried http.Header, err error) {
	for given, values := range r.query {
		name := http.CanonicalHeaderKey(given)
		// Some signers add the checksum of no data, whatever will be sent.
		if !isAmazons(name) && name != "Content-Md5" || name == "X-Amz-Checksum-Crc32" && slices.Equal(values, []string{"AAAAAA=="}) {
			continue
		}
		doubled := len(values) > 1 || carried[name] != nil || r.has(name) && !slices.Equal(r.in.Header[name], values)
		if doubled || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(values[0]) {
			return nil, errInvalidArgument.saying("The parameter %.64q is not one header with one value.", given)
		}
		if carried == nil {
			carried = http.Header{}
		}
		carried[name] = values
	}
	return carried, nil
}

// has reports whether the request has a header, given in its canonical form.
func (r *request) has(name string) bool { return len(r.in.Header[name]) > 0 }

// findKey seeks the latest version before it says that there is no such key.
func (r *request) findKey(id string) (*ringstate.Key, error) {
	if key := r.Catalog.State().Key(id); key != nil {
		return key, nil
	}
	if err := r.Catalog.Refresh(r.ctx); err != nil {
		return nil, err
	}
	if key := r.Catalog.State().Key(id); key != nil {
		return key, nil
	}
	return nil, errUnknownKey
}

// prove finds the credential, and the one of its secrets that verify accepts. That gives no
// chain for a signature of version 2.
func (r *request) prove(id, tokenText string, verify func(secret string) (*chain, error)) (signed *signature, err error) {
	signed = &signature{}
	if tokenText != "" {
		if signed.token, err = parseToken(tokenText); err != nil || id != temporaryID(tokenText) {
			return nil, errBadToken
		}
		id = signed.token.Key
	}
	if r.claimed, err = r.findKey(id); err != nil {
		return nil, err
	}
	signed.key = r.claimed
	for _, signed.secret = range signed.key.Secrets(r.now) {
		if signed.chain, err = verify(temporarySecret(signed.secret, tokenText)); !errors.Is(err, errBadSignature) {
			break
		}
	}
	switch {
	case err != nil:
		return nil, err
	case tokenText != "" && signed.token.Expires <= r.now.Unix():
		return nil, &fault{400, "ExpiredToken", "The temporary credentials have expired."}
	case signed.chain == nil && r.Catalog.State().Security.RefuseV2:
		return nil, errAccessDenied.saying("This ring takes no signatures of version 2: sign with %s.", algorithmV4)
	}
	if err := signed.key.CheckExpiry(r.now); err != nil {
		return nil, errAccessDenied.saying("%v", err)
	}
	return signed, nil
}

// checkLife refuses a presigned URL or a form that lasts for longer than the ring allows.
func (r *request) checkLife(life time.Duration) error {
	if most := r.Catalog.State().Security.MaxPresign; most > 0 && life > most {
		return errAccessDenied.saying("In this ring, what is presigned lasts for at most %s.", units.FormatDuration(most))
	}
	return nil
}

// checkTime checks a signature that was made at a time, and if it is presigned has a life.
func (r *request) checkTime(signed time.Time, life time.Duration, presigned bool) error {
	switch age := r.now.Sub(signed); {
	case presigned && age >= life:
		return errAccessDenied.saying("The request has expired.")
	case age < -maxSkew || !presigned && age > maxSkew:
		return &fault{403, "RequestTimeTooSkewed", "The request's time is too far from the ring's, which is " + r.now.UTC().Format(time.RFC3339) + "."}
	}
	return nil
}

var errNoDate = errAccessDenied.saying("A signed request needs a valid Date or X-Amz-Date.")

func parseSignedDate(text string) (time.Time, error) {
	at, ok := parseDate(text)
	if !ok {
		return at, errNoDate
	}
	return at, nil
}
