package s3

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// checkV2 checks the older signature, which boto3 still puts in presigned URLs by default.
func (r *request) checkV2(header, token string) (*signature, error) {
	id, claimed, _ := strings.Cut(strings.TrimPrefix(header, "AWS "), ":")
	date, place, at := r.header("Date"), inHeader, time.Time{}
	if header == "" {
		id, claimed, date = r.query.Get("AWSAccessKeyId"), r.query.Get("Signature"), r.query.Get("Expires")
		ends, err := strconv.ParseInt(date, 10, 64)
		if place = inQuery; err != nil || ends <= r.now.Unix() {
			return nil, errAccessDenied.saying("The request has expired.")
		}
		if err := r.checkLife(time.Unix(min(ends, math.MaxUint32<<8), 0).Sub(r.now)); err != nil {
			return nil, err
		}
	} else {
		var err error
		at, err = parseSignedDate(cmp.Or(r.header("X-Amz-Date"), date))
		if err = cmp.Or(err, r.checkTime(at, 0, false)); err != nil {
			return nil, err
		}
		if r.has("X-Amz-Date") {
			date = ""
		}
	}
	for name := range r.query {
		// Its text to sign has values as they are, so one could swallow the next parameter.
		if signedInV2(name) && slices.ContainsFunc(strings.Split(r.query.Get(name), "&")[1:], func(rest string) bool { return signedInV2(strings.Split(rest, "=")[0]) }) {
			return nil, errBadSignature
		}
	}
	text := r.in.Method + "\n" + r.header("Content-Md5") + "\n" + r.header("Content-Type") + "\n" + date + "\n" + r.amazonHeadersV2()
	path := r.rawPath()
	if r.virtual {
		path = "/" + r.at.Bucket + path
	}
	paths := []string{path}
	if r.at.Name == "" && !strings.HasSuffix(path, "/") {
		paths = append(paths, path+"/")
	}
	signed, err := r.prove(id, token, func(secret string) (*chain, error) {
		if !slices.ContainsFunc(paths, func(path string) bool { return matchesV2(secret, claimed, text+path+r.resourcesV2()) }) {
			return nil, errBadSignature
		}
		return nil, nil
	})
	if err == nil {
		signed.place, signed.at = place, at
	}
	return signed, err
}

func matchesV2(secret, claimed, text string) bool {
	sum := hmac.New(sha1.New, []byte(secret))
	sum.Write([]byte(text))
	return hmac.Equal([]byte(claimed), base64.StdEncoding.AppendEncode(nil, sum.Sum(nil)))
}

// amazonHeadersV2 includes those in the query, since they count as headers afterwards.
func (r *request) amazonHeadersV2() string {
	signed := map[string]string{}
	for _, source := range []map[string][]string{r.query, r.in.Header} {
		for name, values := range source {
			if isAmazons(name) {
				signed[strings.ToLower(name)] = strings.Join(values, ",")
			}
		}
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(signed)) {
		text.WriteString(name + ":" + signed[name] + "\n")
	}
	return text.String()
}

func signedInV2(name string) bool {
	return slices.Contains(resources, name) || name == "versionId" || name == "partNumber" || strings.HasPrefix(name, "response-")
}

func (r *request) resourcesV2() string {
	var text strings.Builder
	separator := "?"
	for _, name := range slices.Sorted(maps.Keys(r.query)) {
		if signedInV2(name) {
			if text.WriteString(separator + name); r.query.Get(name) != "" {
				text.WriteString("=" + r.query.Get(name))
			}
			separator = "&"
		}
	}
	return text.String()
}
