package s3

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	algorithmV4     = "AWS4-HMAC-SHA256"
	stampLayout     = "20060102T150405Z"
	unsignedPayload = "UNSIGNED-PAYLOAD"
	maxPresignedFor = 7 * 24 * time.Hour
	// maxSigningKeys bounds the derived keys that are kept.
	maxSigningKeys = 4096
)

// claim is a signature of version 4 that has yet to be checked.
type claim struct {
	// scope is DATE/REGION/s3/aws4_request. Any region will do, since it only salts the key.
	keyID, scope string
	service      string
	headers      string
	signature    string
	at           time.Time
	presigned    bool
	life         time.Duration
}

func (c *claim) setCredential(credential string) bool {
	parts := strings.Split(credential, "/")
	n := len(parts)
	if n < 5 || parts[n-2] != "s3" && parts[n-2] != "sts" || parts[n-1] != "aws4_request" || len(parts[n-3]) > 64 || parts[n-4] != c.at.UTC().Format(stampLayout)[:8] {
		return false
	}
	c.keyID, c.service = strings.Join(parts[:n-4], "/"), parts[n-2]
	c.scope = credential[len(c.keyID)+1:]
	return true
}

const credentialForm = "The credential is KEY/DATE/REGION/s3/aws4_request, with the date of the request."

func parseAuthorization(header string, others http.Header) (c claim, err error) {
	if c.at, err = parseSignedDate(cmp.Or(others.Get("X-Amz-Date"), others.Get("Date"))); err != nil {
		return c, err
	}
	var credential string
	for field := range strings.SplitSeq(strings.TrimPrefix(header, algorithmV4), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			credential = value
		case "SignedHeaders":
			c.headers = value
		case "Signature":
			c.signature = value
		}
	}
	if c.headers == "" || c.signature == "" {
		return c, errBadAuthorization.saying("The Authorization header has a Credential, SignedHeaders and a Signature.")
	}
	if !c.setCredential(credential) {
		return c, errBadAuthorization.saying(credentialForm)
	}
	if others.Get("X-Amz-Content-Sha256") == "" {
		return c, errInvalidRequest.saying("The header x-amz-content-sha256 is missing.")
	}
	return c, nil
}

func parsePresigned(query url.Values) (c claim, err error) {
	c = claim{presigned: true, headers: query.Get("X-Amz-SignedHeaders"), signature: query.Get("X-Amz-Signature")}
	seconds, notNumber := strconv.ParseInt(query.Get("X-Amz-Expires"), 10, 32)
	c.life = time.Duration(seconds) * time.Second
	c.at, err = time.Parse(stampLayout, query.Get("X-Amz-Date"))
	switch {
	case err != nil || notNumber != nil || c.headers == "" || c.signature == "" || query.Get("X-Amz-Algorithm") != algorithmV4:
		return c, errBadPresigning.saying("A presigned URL has X-Amz-Algorithm=%s, -Credential, -Date, -Expires, -SignedHeaders and -Signature.", algorithmV4)
	case !c.setCredential(query.Get("X-Amz-Credential")) || c.service != "s3":
		return c, errBadPresigning.saying(credentialForm)
	case c.life > maxPresignedFor:
		return c, errAccessDenied.saying("A presigned URL lasts for at most a week.")
	}
	return c, nil
}

func (r *request) checkV4(c claim, token string, malformed error) (*signature, error) {
	if err := cmp.Or(malformed, r.checkTime(c.at, c.life, c.presigned), r.checkLife(c.life)); err != nil {
		return nil, err
	}
	if c.service != "s3" && r.op != tokenOperation {
		return nil, errBadAuthorization.saying(credentialForm)
	}
	signed, err := r.prove(c.keyID, token, func(secret string) (*chain, error) { return r.verify(c, secret) })
	if err != nil {
		return nil, err
	}
	if signed.at, signed.place = c.at, inHeader; c.presigned {
		signed.place = inQuery
	}
	return signed, nil
}

// verify checks that the claim was made with the secret, and covers all that matters.
func (r *request) verify(c claim, secret string) (*chain, error) {
	names := strings.Split(c.headers, ";")
	for name := range r.in.Header {
		if isAmazons(name) && name != "X-Amz-Content-Sha256" && !slices.ContainsFunc(names, func(signed string) bool { return strings.EqualFold(signed, name) }) {
			return nil, errAccessDenied.saying("The header %.64s is not signed.", name)
		}
	}
	if !slices.Contains(names, "host") {
		return nil, errAccessDenied.saying("The header Host is not signed.")
	}
	signer := &chain{key: r.keys.derive(secret, c.scope), preamble: c.at.UTC().Format(stampLayout) + "\n" + c.scope + "\n", previous: c.signature}
	// Some clients sign the path, the order of a parameter's values, or the tabs in a header
	// as they send them, and not in their canonical form.
	for _, blanks := range []string{" \t", " "} {
		rest := r.canonicalRest(c, names, blanks)
		for _, query := range r.signedQueries(c) {
			for _, path := range slices.Compact([]string{escape(r.in.URL.Path, "/"), r.rawPath()}) {
				digest := sha256.Sum256([]byte(r.in.Method + "\n" + path + "\n" + query + rest))
				if signer.matches(c.signature, algorithmV4+"\n"+signer.preamble+hex.EncodeToString(digest[:])) {
					return signer, nil
				}
			}
		}
	}
	return nil, errBadSignature
}

func (r *request) rawPath() string {
	if path, _, _ := strings.Cut(r.in.RequestURI, "?"); strings.HasPrefix(path, "/") {
		return path
	}
	return r.in.URL.EscapedPath()
}

// signedQueries are the canonical query and, if it differs, the one with its values unsorted.
func (r *request) signedQueries(c claim) []string {
	var pairs [][2]string
	for name, values := range r.query {
		for _, value := range values {
			if name != "X-Amz-Signature" || !c.presigned {
				pairs = append(pairs, [2]string{escape(name, ""), escape(value, "")})
			}
		}
	}
	join := func() string {
		var text []byte
		for i, pair := range pairs {
			if i > 0 {
				text = append(text, '&')
			}
			text = append(append(append(text, pair[0]...), '='), pair[1]...)
		}
		return string(text)
	}
	slices.SortStableFunc(pairs, func(a, b [2]string) int { return strings.Compare(a[0], b[0]) })
	asSent := join()
	slices.SortFunc(pairs, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	return slices.Compact([]string{join(), asSent})
}

// canonicalRest is the canonical request after its method, path and query.
func (r *request) canonicalRest(c claim, headers []string, blanks string) string {
	text := make([]byte, 0, 512)
	for _, name := range headers {
		text = append(append(append(append(text, '\n'), name...), ':'), r.signedValue(name, blanks)...)
	}
	payload := r.header("X-Amz-Content-Sha256")
	if c.presigned && !slices.Contains(headers, "x-amz-content-sha256") {
		payload = cmp.Or(r.query.Get("X-Amz-Content-Sha256"), unsignedPayload)
	}
	return string(text) + "\n\n" + c.headers + "\n" + payload
}

// signedValue puts back the headers that package http takes out, and makes one space of each run of blanks.
func (r *request) signedValue(name, blanks string) string {
	switch name {
	case "host":
		return r.in.Host
	case "transfer-encoding":
		// It is the only coding that a client signs, and a proxy may have replaced it by a length.
		return "chunked"
	}
	value := strings.Join(r.in.Header.Values(name), ",")
	if strings.Contains(value, "  ") || strings.Contains(value, "\t") {
		return strings.Join(strings.FieldsFunc(value, func(c rune) bool { return strings.ContainsRune(blanks, c) }), " ")
	}
	return value
}

// escape percent-encodes all but the unreserved characters, and those that are spared.
func escape(text, spared string) string {
	plain := func(c byte) bool {
		return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_' || c == '.' || c == '~' || strings.IndexByte(spared, c) >= 0
	}
	first := 0
	for first < len(text) && plain(text[first]) {
		first++
	}
	if first == len(text) {
		return text
	}
	const digits = "0123456789ABCDEF"
	escaped := []byte(text[:first])
	for _, c := range []byte(text[first:]) {
		if plain(c) {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', digits[c>>4], digits[c&15])
		}
	}
	return string(escaped)
}

func mac(key []byte, text string) []byte {
	sum := hmac.New(sha256.New, key)
	sum.Write([]byte(text))
	return sum.Sum(nil)
}

// chain checks signatures that each build on the one before.
type chain struct {
	key []byte
	// preamble is the lines with the time and the scope.
	preamble, previous string
}

func (c *chain) matches(signature, text string) bool {
	return hmac.Equal([]byte(signature), hex.AppendEncode(nil, mac(c.key, text)))
}

// next checks the signature of a chunk or a trailer.
func (c *chain) next(signature, kind, digests string) bool {
	text := algorithmV4 + "-" + kind + "\n" + c.preamble + c.previous + "\n" + digests
	c.previous = signature
	return c.matches(signature, text)
}

// signingKeys saves the four rounds that derive a day's key from a secret.
type signingKeys struct {
	mu   sync.RWMutex
	keys map[[2]string][]byte
}

func (s *signingKeys) derive(secret, scope string) []byte {
	s.mu.RLock()
	key := s.keys[[2]string{secret, scope}]
	s.mu.RUnlock()
	if key != nil {
		return key
	}
	key = []byte("AWS4" + secret)
	for part := range strings.SplitSeq(scope, "/") {
		key = mac(key, part)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.keys == nil || len(s.keys) >= maxSigningKeys {
		s.keys = map[[2]string][]byte{}
	}
	s.keys[[2]string{secret, strings.Clone(scope)}] = key
	return key
}
