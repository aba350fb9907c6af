package dashboard

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
)

const (
	// LinkLife is how long a link signs in.
	LinkLife    = 15 * time.Minute
	sessionLife = 12 * time.Hour
)

// purpose is a token's first part, and has its version. A link only begins a session,
// and a session cannot be renewed.
type purpose string

const (
	forLink    purpose = "link1"
	forSession purpose = "session1"
)

// signInError is a refusal that only signing in again can mend.
type signInError string

func (e signInError) Error() string { return string(e) }

const (
	errWrongKey signInError = "the ring has no such access key, or the secret is wrong"
	errBadToken signInError = "this sign-in is not valid: its key may have been revoked"
	errExpired  signInError = "this sign-in has expired: sign in again, or get a new link"
)

// signToken makes PURPOSE.KEY.EXPIRY.MAC, with the expiry in Unix seconds.
func signToken(p purpose, keyID, secret string, expires time.Time) string {
	claim := fmt.Sprintf("%s.%s.%d", p, base64.RawURLEncoding.EncodeToString([]byte(keyID)), expires.Unix())
	mac := hmac.New(sha256.New, []byte("ringstore dashboard\x00"+secret))
	mac.Write([]byte(claim))
	return claim + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// verify returns the key that signed a token, and the secret with which it did.
func (s *Server) verify(ctx context.Context, p purpose, token string) (*ringstate.Key, string, error) {
	parts := strings.SplitN(token, ".", 4)
	if len(parts) != 4 || purpose(parts[0]) != p {
		return nil, "", errBadToken
	}
	keyID, keyErr := base64.RawURLEncoding.DecodeString(parts[1])
	seconds, timeErr := strconv.ParseInt(parts[2], 10, 64)
	if errors.Join(keyErr, timeErr) != nil {
		return nil, "", errBadToken
	}
	expires := time.Unix(seconds, 0)
	if !s.options.Now().Before(expires) {
		return nil, "", errExpired
	}
	return s.prove(ctx, string(keyID), errBadToken, func(secret string) bool {
		return hmac.Equal([]byte(token), []byte(signToken(p, string(keyID), secret, expires)))
	})
}

// prove finds the key's secret that fits, or fails with wrong. It returns a key that exists even then.
func (s *Server) prove(ctx context.Context, id string, wrong error, fits func(secret string) bool) (*ringstate.Key, string, error) {
	key, err := s.findKey(ctx, id, wrong)
	if err != nil {
		return nil, "", err
	}
	secrets := key.Secrets(s.options.Now())
	at := slices.IndexFunc(secrets, fits)
	if at < 0 {
		return key, "", wrong
	}
	if err := key.CheckExpiry(s.options.Now()); err != nil {
		return key, "", signInError(err.Error())
	}
	return key, secrets[at], nil
}

// findKey seeks the latest version before it fails with unknown.
func (s *Server) findKey(ctx context.Context, id string, unknown error) (key *ringstate.Key, err error) {
	_, err = access.Current(ctx, s.options.Catalog, func(state *ringstate.State) error {
		if key = state.Key(id); key == nil {
			return unknown
		}
		return nil
	})
	return key, err
}

// credentials are a link's token, or else a key.
type credentials struct {
	Link      string `json:"link"`
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key"`
}

type signedIn struct {
	Token     string `json:"token"`
	AccessKey string `json:"access_key"`
	Name      string `json:"name"`
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request) {
	serveJSON(s, s.brief, w, r, func(ctx context.Context, body []byte) (signedIn, error) {
		given, err := decode[credentials](body)
		if err != nil {
			return signedIn{}, err
		}
		key, secret, err := s.identify(ctx, given)
		if errors.As(err, new(signInError)) {
			s.options.Guard.Audit.Refuse(api.AuditEntry{Key: cmp.Or(key, &ringstate.Key{}).Name, Source: s.options.Proxies.Caller(r).Address, Action: "SignIn", Detail: err.Error()})
		}
		if err != nil {
			return signedIn{}, err
		}
		s.options.Logger.Info("signed in to the dashboard", "key", key.Name, "from", r.RemoteAddr)
		// A session that begins with a former secret ends with it.
		return signedIn{Token: signToken(forSession, key.ID, secret, s.options.Now().Add(sessionLife)), AccessKey: key.ID, Name: key.Name}, nil
	})
}

func (s *Server) identify(ctx context.Context, given credentials) (_ *ringstate.Key, secret string, _ error) {
	if given.Link != "" {
		return s.verify(ctx, forLink, given.Link)
	}
	if given.AccessKey == "" || given.SecretKey == "" {
		return nil, "", wire.Errorf(wire.Invalid, "give an access key and its secret")
	}
	return s.prove(ctx, given.AccessKey, errWrongKey, func(secret string) bool { return hmac.Equal([]byte(given.SecretKey), []byte(secret)) })
}
