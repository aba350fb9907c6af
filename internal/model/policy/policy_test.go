package policy

import (
	"strings"
	"testing"
	"time"
)

func statementOf(members string) string {
	return `{"Version":"2012-10-17","Statement":[{` + members + `}]}`
}

func allowing(t *testing.T, members string) *Policy {
	t.Helper()
	p, err := Parse(statementOf(`"Effect":"Allow",`+members), "")
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func alices(action Action, name string) *Request {
	return &Request{
		Action: action, Bucket: "b", Name: name, KeyName: "alice", KeyID: "AK", Address: "10.1.2.3", Secure: true,
		Now: time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC),
	}
}

func TestResources(t *testing.T) {
	for _, c := range []struct {
		pattern, name string
		want          bool
	}{
		{"b", "", true}, {"b", "x", false}, {"b/*", "", false}, {"b/*", "x/y", true}, {"b*", "x", true}, {"*", "", true},
		{"B/*", "x", false}, {"b/a?c", "aéc", true}, {"b/a?c", "ac", false}, {"b/*.jpg", "a.jpg.jpg", true}, {"b/*.jpg", "a.jpg.png", false},
		{"b/*a*b", "ba", false}, {"b/**", "x", true}, {"b/${aws:username}/*", "alice/x", true}, {"b/${aws:username}/*", "alice2/x", false},
		{"b/${AWS:UserId}", "AK", true}, {"b/${*}", "*", true}, {"b/${*}", "x", false}, {"b/${$}{x}", "${x}", true},
	} {
		for member, want := range map[string]bool{"Resource": c.want, "NotResource": !c.want} {
			allows, _ := allowing(t, `"Action":"*","`+member+`":"arn:aws:s3:::`+c.pattern+`"`).Evaluate(alices(GetObject, c.name))
			if allows.Match != If(want) {
				t.Errorf("%s %q on %q: got %v, want %v", member, c.pattern, c.name, allows.Match, want)
			}
		}
	}
}

func TestAVariableIsNeitherAWildcardNorEmpty(t *testing.T) {
	p := allowing(t, `"Action":"*","Resource":"arn:aws:s3:::b/${aws:username}*"`)
	for _, r := range []*Request{{KeyName: "*", KeyID: "AK"}, {}} {
		r.Action, r.Bucket, r.Name = GetObject, "b", "alice/x"
		if allows, _ := p.Evaluate(r); allows.Match != No {
			t.Errorf("the key %q may read another's folder", r.KeyName)
		}
	}
}

func TestActions(t *testing.T) {
	for _, c := range []struct {
		members  string
		has, not []Action
	}{
		{`"Effect":"Allow","Action":"s3:getobject"`, []Action{GetObject}, []Action{GetObjectVersion}},
		{`"Effect":"Allow","Action":["s3:Get*","s3:GetBucketLogging"]`, []Action{GetObjectACL, GetBucketPolicy}, []Action{ListBucket, ReadStructures}},
		{`"Effect":"Allow","Action":"s3:PutObject"`, []Action{OverwriteObject}, []Action{DeleteObject, ShareNewObject}},
		{`"Effect":"Allow","Action":"s3:Put*"`, []Action{ShareNewObject, PutBucketPolicy}, []Action{GrantRights, ConfigureBucket}},
		{`"Effect":"Allow","NotAction":"s3:Delete*"`, []Action{PutObject}, []Action{DeleteObjectVersion}},
		{`"Effect":"Deny","Action":"s3:OverwriteObject"`, []Action{OverwriteObject}, []Action{PutObject}},
		// What withholds one of Amazon's actions leaves no way around it.
		{`"Effect":"Deny","Action":"s3:PutBucketPolicy"`, []Action{GrantRights}, []Action{ConfigureBucket}},
		{`"Effect":"Deny","Action":"s3:PutLifecycleConfiguration"`, []Action{ConfigureBucket}, []Action{GrantRights}},
		{`"Effect":"Allow","NotAction":"s3:PutBucket*"`, []Action{GetObject}, []Action{GrantRights, ConfigureBucket}},
		{`"Effect":"Deny","NotAction":"s3:PutBucketPolicy"`, []Action{GrantRights}, []Action{PutBucketPolicy}},
	} {
		p, err := Parse(statementOf(c.members+`,"Resource":"*"`), "")
		if err != nil {
			t.Fatal(err)
		}
		for want, actions := range map[Match][]Action{Yes: c.has, No: c.not} {
			for _, action := range actions {
				if allows, denies := p.Evaluate(alices(action, "")); max(allows.Match, denies.Match) != want {
					t.Errorf("%s: the match for %s is not %v", c.members, action, want)
				}
			}
		}
	}
	if GrantRights.String() != "GrantRights" || ActionNamed("s3:listbucket") != ListBucket || ActionNamed("Fly") != 0 {
		t.Error("the actions and their names are out of step")
	}
}

func TestConditions(t *testing.T) {
	r := alices(PutObject, "x")
	r.Facts = []Fact{
		{Key: KeyPrefix, Value: "home/alice/"}, {Key: KeyLockDays, Value: "30"}, {Key: KeyRequestTagKeys, Value: "a"}, {Key: KeyRequestTagKeys, Value: "b"},
		{Key: KeyExistingTag + "Team", Value: "red"}, {Key: KeyEncryptionKey, Value: "payroll"},
	}
	for condition, want := range map[string]bool{
		`"StringLike":{"s3:prefix":"home/${aws:username}/*"}`:                                          true,
		`"StringEquals":{"s3:prefix":"home/*"}`:                                                        false,
		`"StringEquals":{"S3:Prefix":["x","home/alice/"]}`:                                             true,
		`"StringNotEquals":{"s3:prefix":["x","home/alice/"]}`:                                          false,
		`"StringEqualsIgnoreCase":{"aws:username":"ALICE"}`:                                            true,
		`"StringEquals":{"s3:ExistingObjectTag/Team":"red"}`:                                           true,
		`"StringEquals":{"s3:ExistingObjectTag/team":"red"}`:                                           false,
		`"StringEquals":{"s3:x-amz-acl":"private"}`:                                                    false,
		`"StringNotEquals":{"s3:x-amz-acl":"private"}`:                                                 true,
		`"StringEqualsIfExists":{"s3:x-amz-acl":"private"}`:                                            true,
		`"StringEqualsIfExists":{"s3:prefix":"x"}`:                                                     false,
		`"Null":{"s3:x-amz-server-side-encryption":true}`:                                              true,
		`"Null":{"s3:prefix":"true"}`:                                                                  false,
		`"Bool":{"aws:SecureTransport":false}`:                                                         false,
		`"IpAddress":{"aws:SourceIp":["::1","10.0.0.0/8"]}`:                                            true,
		`"IpAddress":{"aws:SourceIp":"10.1.2.4"}`:                                                      false,
		`"NotIpAddress":{"aws:SourceIp":"10.0.0.0/8"}`:                                                 false,
		`"NumericLessThanEquals":{"s3:object-lock-remaining-retention-days":30}`:                       true,
		`"NumericGreaterThan":{"s3:object-lock-remaining-retention-days":"4"}`:                         true,
		`"NumericNotEquals":{"s3:object-lock-remaining-retention-days":30}`:                            false,
		`"DateLessThan":{"aws:CurrentTime":"2030-01-31T13:00:00+02:00"}`:                               false,
		`"DateGreaterThan":{"aws:CurrentTime":"2030-01-31"}`:                                           true,
		`"ForAllValues:StringEquals":{"s3:RequestObjectTagKeys":["a"]}`:                                false,
		`"ForAllValues:StringEquals":{"s3:RequestObjectTagKeys":["a","b","c"]}`:                        true,
		`"ForAllValues:StringEquals":{"s3:x-amz-acl":"private"}`:                                       true,
		`"ForAnyValue:StringNotEquals":{"s3:RequestObjectTagKeys":"a"}`:                                true,
		`"Bool":{"aws:SecureTransport":"true"},"StringEquals":{"aws:username":"bob"}`:                  false,
		`"ArnEquals":{"s3:x-amz-server-side-encryption-aws-kms-key-id":"arn:aws:kms:r:1:key/payroll"}`: true,
	} {
		if allows, _ := allowing(t, `"Action":"*","Resource":"*","Condition":{`+condition+`}`).Evaluate(r); allows.Match != If(want) {
			t.Errorf("%s: got %v, want %v", condition, allows.Match, want)
		}
	}
}

func TestWhatIsNotKnownYetMatchesMaybe(t *testing.T) {
	for _, c := range []struct {
		members string
		unknown Unknown
		want    Match
	}{
		{`"Resource":"arn:aws:s3:::b/x*"`, UnknownName, Maybe},
		{`"NotResource":"arn:aws:s3:::b/x*"`, UnknownName, Maybe},
		{`"Resource":"arn:aws:s3:::bb/*"`, UnknownName, No},
		{`"Resource":"*","Condition":{"Null":{"s3:ExistingObjectTag/a":true}}`, UnknownObject, Maybe},
		{`"Resource":"*","Condition":{"Null":{"s3:x-amz-acl":false}}`, UnknownContent, Maybe},
		{`"Resource":"*","Condition":{"Null":{"s3:x-amz-acl":false}}`, UnknownCondition, No},
	} {
		r := alices(PutObject, "")
		r.Unknown = c.unknown
		if allows, _ := allowing(t, `"Action":"*",`+c.members).Evaluate(r); allows.Match != c.want {
			t.Errorf("%s: got %v, want %v", c.members, allows.Match, c.want)
		}
	}
}

func TestPrincipalsAndWhatIsPublic(t *testing.T) {
	for _, c := range []struct {
		members                  string
		alice, anonymous, public bool
	}{
		{`"Principal":"*"`, true, true, true},
		{`"Principal":{"AWS":["*"]}`, true, true, true},
		{`"Principal":{"AWS":"alice"}`, true, false, false},
		{`"Principal":{"AWS":["bob","arn:aws:iam::123:user/AK"]}`, true, false, false},
		{`"Principal":{"CanonicalUser":"` + CanonicalID("AK") + `"}`, true, false, false},
		{`"Principal":{"AWS":"arn:aws:iam::123:root"}`, false, false, false},
		{`"Principal":"*","Condition":{"IpAddress":{"aws:SourceIp":"10.0.0.0/8"}}`, true, true, false},
		{`"Principal":"*","Condition":{"IpAddress":{"aws:SourceIp":"0.0.0.0/1"}}`, true, true, true},
	} {
		p, err := Parse(statementOf(`"Effect":"Allow","Action":"*","Resource":"*",`+c.members), "b")
		if err != nil {
			t.Fatal(err)
		}
		r := alices(GetObject, "x")
		alice, _ := p.Evaluate(r)
		r.KeyName, r.KeyID = "", ""
		if anonymous, _ := p.Evaluate(r); alice.Match != If(c.alice) || anonymous.Match != If(c.anonymous) || p.Public() != c.public {
			t.Errorf("%s: alice %v, anonymous %v, public %v", c.members, alice.Match, anonymous.Match, p.Public())
		}
	}
}

const sound = `"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::b/*"`

// malformed has policies of the bucket b, each with a part of its error.
var malformed = map[string]string{
	"":                                       "line 1, column 1: the JSON ends too early",
	"[]":                                     "an object in braces",
	"{}":                                     "has a Statement",
	`{"Statement":[]}`:                       "has a Statement",
	"{\n  \"Statement\": [,]}":               "line 2",
	"{\n\n \"Version\": \"1\"}":              "line 3, column 13",
	statementOf(sound) + "{}":                "more follows",
	strings.Repeat("[", 1000):                "nested too deeply",
	strings.Repeat(" ", MaxBytes) + "{}":     "at most",
	"\xff":                                   "UTF-8",
	statementOf(sound + `,"Effect":"Deny"`):  "given twice",
	statementOf(sound + `,"NotAction":"*"`):  "one of Action and NotAction",
	statementOf(sound + `,"Conditions":{}`):  `no "Conditions"`,
	statementOf(sound + `,"Condition":null`): "null",
	statementOf(sound + `,"Condition":{"StringSounds":{"s3:prefix":"a"}}`):          `operator "StringSounds"`,
	statementOf(sound + `,"Condition":{"StringEquals":{"aws:SourceVpc":"a"}}`):      `key "aws:SourceVpc"`,
	statementOf(sound + `,"Condition":{"StringEquals":{"s3:prefix":[]}}`):           "no values",
	statementOf(sound + `,"Condition":{"IpAddress":{"aws:SourceIp":"10.0.0"}}`):     "a range such as",
	statementOf(sound + `,"Condition":{"NumericEquals":{"s3:max-keys":"many"}}`):    "a number",
	statementOf(sound + `,"Condition":{"DateEquals":{"aws:CurrentTime":"1/2/30"}}`): "a date such as",
	statementOf(strings.Replace(sound, "Allow", "allow", 1)):                        `"Allow" or "Deny"`,
	statementOf(strings.Replace(sound, "GetObject", "GetObjects", 1)):               "not an action",
	statementOf(strings.Replace(sound, ":b/", ":c/", 1)):                            `not in the bucket "b"`,
	statementOf(strings.Replace(sound, "arn:aws:s3:::", "", 1)):                     "no resource",
	statementOf(strings.Replace(sound, "b/*", "b/${aws:name}", 1)):                  "not a variable",
	statementOf(strings.Replace(sound, `"Principal":"*",`, "", 1)):                  "one of Principal",
	statementOf(strings.Replace(sound, "Principal", "NotPrincipal", 1)):             `"Deny" only`,
	statementOf(strings.Replace(sound, `:"*"`, `:{"Service":"x"}`, 1)):              `no "Service"`,
}

func TestAMalformedPolicyIsRefusedWithItsPlace(t *testing.T) {
	for text, want := range malformed {
		if p, err := Parse(text, "b"); p != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s: got %v, want %q", text, err, want)
		}
	}
	if _, err := Parse(statementOf(sound), ""); err == nil {
		t.Error("a key's policy may name a principal")
	}
	if _, err := Parse("\ufeff"+statementOf(sound)+"\r\n", "b"); err != nil {
		t.Errorf("as Windows saves it: %v", err)
	}
}

// FuzzParse also checks that a verdict on an unknown name holds for the name itself.
func FuzzParse(f *testing.F) {
	f.Add(statementOf(sound+`,"Condition":{"StringLike":{"s3:prefix":["a*?","${aws:username}"]}}`), "x")
	f.Add(statementOf(`"Effect":"Deny","NotPrincipal":{"AWS":"bob"},"NotAction":"s3:List*","NotResource":"arn:aws:s3:::?/${aws:userid}*"`), "AK/x")
	for text := range malformed {
		f.Add(text, "x")
	}
	f.Fuzz(func(t *testing.T, text, name string) {
		p, err := Parse(text, "b")
		if err != nil {
			if said := err.Error(); !strings.Contains(said, " at line ") && !strings.Contains(said, "bytes of UTF-8") {
				t.Fatalf("the error has no place: %v", err)
			}
			return
		}
		unnamed := alices(GetObject, "")
		unnamed.Unknown = UnknownName
		mayAllow, mayDeny := p.Evaluate(unnamed)
		allows, denies := p.Evaluate(alices(GetObject, "x"+name))
		if mayAllow.Match != Maybe && mayAllow.Match != allows.Match || mayDeny.Match != Maybe && mayDeny.Match != denies.Match {
			t.Fatalf("for any name %v and %v, but for this one %v and %v", mayAllow, mayDeny, allows, denies)
		}
	})
}
