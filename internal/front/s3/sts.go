package s3

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/serve/audit"
)

const (
	tokenHeader = "X-Amz-Security-Token"
	tokenFormat = 1
	// The life of temporary credentials, as at Amazon.
	leastTokenLife, defaultTokenLife, mostTokenLife = 15 * time.Minute, time.Hour, 36 * time.Hour
	// maxSessionPolicy keeps a token within the bound on a request's headers.
	maxSessionPolicy = 8 << 10
	maxTokenRequest  = 4 * maxSessionPolicy
	// account stands where Amazon has an account's number.
	account = "000000000000"
)

var errBadToken = &fault{400, "InvalidToken", "The session token is not one that this ring has given for the access key."}

// token is what temporary credentials are. Nothing is stored: their secret follows from the
// token and the key's own secret, so it fits no other token, and ends with that secret.
type token struct {
	Key string `cbor:"1,keyasint"`
	// Expires is in Unix seconds.
	Expires int64  `cbor:"2,keyasint"`
	Policy  string `cbor:"3,keyasint,omitempty"`
	Nonce   string `cbor:"4,keyasint"`
}

func (t token) String() string {
	return base64.RawURLEncoding.EncodeToString(wire.Seal(tokenFormat, &t))
}

func parseToken(text string) (token, error) {
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return token{}, err
	}
	t, err := wire.Unseal[token](tokenFormat, data)
	if err != nil {
		return token{}, err
	}
	return *t, nil
}

func temporaryID(token string) string {
	sum := sha256.Sum256([]byte(token))
	return "ASIA" + base32.StdEncoding.EncodeToString(sum[:10])
}

// temporarySecret is the secret itself for no token.
func temporarySecret(secret, token string) string {
	if token == "" {
		return secret
	}
	return base64.RawURLEncoding.EncodeToString(mac([]byte("ringstore token\x00"+secret), token)[:30])
}

// serveTokens answers a request of STS, whose errors have a form of their own.
func (r *request) serveTokens() error {
	r.op = tokenOperation
	doc, err := r.tokenReply()
	if err != nil {
		f := r.faultOf(err)
		r.logRefusal(f, "")
		return r.sendWrapped(f)
	}
	return r.reply(doc.close().open("ResponseMetadata").text("RequestId", r.id))
}

func (r *request) tokenReply() (*document, error) {
	body, err := r.readAll(maxTokenRequest)
	if err != nil {
		return nil, err
	}
	// The signature covers the body's digest, whether or not a header has it.
	sum := sha256.Sum256(body)
	r.in.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(sum[:]))
	form, err := parseQuery(strings.Trim(r.in.URL.RawQuery+"&"+string(body), "&"))
	if err != nil {
		return nil, errInvalidArgument.saying("The parameters are not a form in UTF-8.")
	}
	action := form.Get("Action")
	if !slices.Contains([]string{"AssumeRole", "GetSessionToken", "GetCallerIdentity"}, action) {
		return nil, errNotImplemented.saying("Of STS, Ringstore implements AssumeRole, GetSessionToken and GetCallerIdentity.")
	}
	// A key that was revoked a moment ago gets nothing.
	if err := r.Catalog.Refresh(r.ctx); err != nil {
		return nil, err
	}
	if r.signed, err = r.authenticate(); err != nil {
		return nil, err
	}
	if r.signed == nil || r.signed.chain == nil {
		return nil, errAccessDenied.saying("Sign requests with %s.", algorithmV4)
	}
	key := r.signed.key
	doc := (&document{}).openWith(action+"Response", ` xmlns="https://sts.amazonaws.com/doc/2011-06-15/"`).open(action + "Result")
	arn := "arn:aws:iam::" + account + ":user/" + key.Name
	if action == "GetCallerIdentity" {
		return doc.text("Arn", arn).text("UserId", key.ID).text("Account", account), nil
	}
	t, err := r.issue(form)
	if err != nil {
		return nil, err
	}
	if action == "AssumeRole" {
		doc.open("AssumedRoleUser").text("Arn", arn).text("AssumedRoleId", key.ID).close()
	}
	text := t.String()
	ends := time.Unix(t.Expires, 0).UTC().Format(time.RFC3339)
	r.Guard.Audit.Note(audit.Data, api.AuditEntry{Key: key.Name, Source: r.caller.Address, Action: action, Detail: "until " + ends})
	doc.open("Credentials").text("AccessKeyId", temporaryID(text)).text("SecretAccessKey", temporarySecret(r.signed.secret, text))
	return doc.text("SessionToken", text).text("Expiration", ends).close(), nil
}

// issue makes the token that a form asks for. There are no roles: it has at most the key's own rights.
func (r *request) issue(form url.Values) (t token, err error) {
	if r.signed.token != (token{}) {
		return t, errAccessDenied.saying("Temporary credentials cannot make others.")
	}
	for name := range form {
		if !slices.Contains([]string{"Action", "Version", "DurationSeconds", "Policy", "RoleArn", "RoleSessionName", "ExternalId"}, name) {
			return t, errNotImplemented.saying("Ringstore does not implement the parameter %.64q.", name)
		}
	}
	life := defaultTokenLife
	if form.Has("DurationSeconds") {
		seconds, err := strconv.ParseInt(form.Get("DurationSeconds"), 10, 32)
		if life = time.Duration(seconds) * time.Second; err != nil || life < leastTokenLife || life > mostTokenLife {
			return t, &fault{400, "ValidationError", "Temporary credentials last from 900 seconds to 36 hours."}
		}
	}
	t = token{Key: r.signed.key.ID, Expires: r.now.Add(life).Unix(), Policy: form.Get("Policy"), Nonce: rand.Text()}
	if ends := r.signed.key.Expires; ends != 0 {
		t.Expires = min(t.Expires, ends/int64(time.Second))
	}
	if len(t.Policy) > maxSessionPolicy {
		return t, &fault{400, "PackedPolicyTooLarge", fmt.Sprintf("A session's policy has at most %d bytes.", maxSessionPolicy)}
	}
	if _, err := r.Guard.Policies.Session(t.Policy); err != nil {
		return t, &fault{400, "MalformedPolicyDocument", err.Error()}
	}
	return t, r.needLevel("temporary credentials")
}
