package policy

import (
	"strconv"
	"strings"
	"time"
)

// The condition keys that more than one package gives facts for. A tag's key follows the slash.
const (
	KeyPrefix            = "s3:prefix"
	KeyDelimiter         = "s3:delimiter"
	KeyVersionID         = "s3:versionid"
	KeyEncryption        = "s3:x-amz-server-side-encryption"
	KeyEncryptionKey     = "s3:x-amz-server-side-encryption-aws-kms-key-id"
	KeyCustomerAlgorithm = "s3:x-amz-server-side-encryption-customer-algorithm"
	KeyStorageClass      = "s3:x-amz-storage-class"
	KeyIfMatch           = "s3:if-match"
	KeyIfNoneMatch       = "s3:if-none-match"
	KeyLockMode          = "s3:object-lock-mode"
	KeyLockUntil         = "s3:object-lock-retain-until-date"
	KeyLockDays          = "s3:object-lock-remaining-retention-days"
	KeyLegalHold         = "s3:object-lock-legal-hold"
	KeyRequestTagKeys    = "s3:requestobjecttagkeys"
	KeyRequestTag        = "s3:requestobjecttag/"
	KeyExistingTag       = "s3:existingobjecttag/"
)

const (
	keySourceIP = "aws:sourceip"
	keyUserName = "aws:username"
	keyUserID   = "aws:userid"
)

// conditionKeys has every key, with what its value waits for.
var conditionKeys = map[string]Unknown{
	keySourceIP: 0, keyUserName: 0, keyUserID: 0, "aws:securetransport": 0, "aws:currenttime": 0, "aws:epochtime": 0,
	"aws:referer": 0, "aws:useragent": 0, "s3:authtype": 0, "s3:signatureversion": 0, "s3:signatureage": 0,
	"s3:tlsversion": 0, "s3:x-amz-content-sha256": 0, KeyPrefix: 0, KeyDelimiter: 0, "s3:max-keys": 0, KeyVersionID: 0,
	KeyExistingTag: UnknownObject,

	KeyEncryption: UnknownContent, KeyEncryptionKey: UnknownContent, KeyCustomerAlgorithm: UnknownContent, KeyStorageClass: UnknownContent,
	KeyIfMatch: UnknownContent | UnknownCondition, KeyIfNoneMatch: UnknownContent | UnknownCondition,
	KeyRequestTagKeys: UnknownContent, KeyRequestTag: UnknownContent,
	KeyLockMode: UnknownContent, KeyLockUntil: UnknownContent, KeyLockDays: UnknownContent, KeyLegalHold: UnknownContent,
	"s3:x-amz-copy-source": UnknownContent, "s3:x-amz-metadata-directive": UnknownContent, "s3:x-amz-acl": UnknownContent,
	"s3:x-amz-grant-read": UnknownContent, "s3:x-amz-grant-write": UnknownContent, "s3:x-amz-grant-read-acp": UnknownContent,
	"s3:x-amz-grant-write-acp": UnknownContent, "s3:x-amz-grant-full-control": UnknownContent,
}

// ConditionKey gives a key as a Fact spells it, if it is one.
func ConditionKey(name string) (key string, known bool) {
	key, _, known = lookUpKey(name)
	return key, known
}

func lookUpKey(name string) (key string, awaits Unknown, known bool) {
	fixed, tag, tagged := strings.Cut(name, "/")
	if key = strings.ToLower(fixed); tagged {
		key += "/"
	}
	awaits, known = conditionKeys[key]
	return key + tag, awaits, known && tagged == (tag != "")
}

// values appends the request's values of a key.
func (r *Request) values(key string, values []string) []string {
	var own string
	switch key {
	case keySourceIP:
		own = r.Address
	case keyUserName:
		own = r.KeyName
	case keyUserID:
		own = r.KeyID
	case "aws:securetransport":
		own = strconv.FormatBool(r.Secure)
	case "aws:currenttime":
		own = r.Now.UTC().Format(time.RFC3339)
	case "aws:epochtime":
		own = strconv.FormatInt(r.Now.Unix(), 10)
	default:
		for _, fact := range r.Facts {
			if fact.Key == key {
				values = append(values, fact.Value)
			}
		}
	}
	if own != "" {
		values = append(values, own)
	}
	return values
}
