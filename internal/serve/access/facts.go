package access

import (
	"math"
	"strconv"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// LockModes has S3's name of each ringstate.LockMode.
var LockModes = []string{"", "GOVERNANCE", "COMPLIANCE"}

// Algorithms has S3's name of each ringstate.EncryptionKind.
var Algorithms = []string{"", "AES256", "aws:kms", "AES256"}

// Facts is what a request says of itself, for the conditions of policies.
type Facts []policy.Fact

// With adds a fact, unless its value is empty.
func (f Facts) With(key, value string) Facts {
	if value == "" {
		return f
	}
	return append(f, policy.Fact{Key: key, Value: value})
}

// Listing adds a listing's prefix, which is a fact even if it is empty, and its delimiter.
func (f Facts) Listing(prefix, delimiter string) Facts {
	return append(f, policy.Fact{Key: policy.KeyPrefix, Value: prefix}).With(policy.KeyDelimiter, delimiter)
}

// Revision adds the version that a request names, if it names one.
func (f Facts) Revision(revision uint64) Facts {
	switch revision {
	case 0:
		return f
	case record.NullVersion:
		return f.With(policy.KeyVersionID, "null")
	}
	return f.With(policy.KeyVersionID, record.FormatRevision(revision))
}

// Tags adds the tags that are to be set.
func (f Facts) Tags(tags []ringstate.Tag) Facts {
	for _, tag := range tags {
		f = append(f, policy.Fact{Key: policy.KeyRequestTag + tag.Key, Value: tag.Value}).With(policy.KeyRequestTagKeys, tag.Key)
	}
	return f
}

// Lock adds the lock that is to be set.
func (f Facts) Lock(lock record.Lock, now time.Time) Facts {
	if lock.Hold {
		f = f.With(policy.KeyLegalHold, "ON")
	}
	if lock.Mode == 0 || int(lock.Mode) >= len(LockModes) {
		return f
	}
	until := time.Unix(0, lock.Until)
	days := strconv.Itoa(int(math.Ceil(until.Sub(now).Hours() / 24)))
	return f.With(policy.KeyLockMode, LockModes[lock.Mode]).With(policy.KeyLockUntil, until.UTC().Format(time.RFC3339)).With(policy.KeyLockDays, days)
}

// Encryption adds what S3's headers would say of an encryption.
func (f Facts) Encryption(e ringstate.Encryption) Facts {
	switch e.Kind {
	case ringstate.CustomerKey:
		return f.With(policy.KeyCustomerAlgorithm, Algorithms[e.Kind])
	case ringstate.ChosenKey:
		return f.With(policy.KeyEncryption, Algorithms[e.Kind]).With(policy.KeyEncryptionKey, e.Key)
	case ringstate.RingKey:
		return f.With(policy.KeyEncryption, Algorithms[e.Kind])
	}
	return f
}

// Amendment adds what is to be set of a revision.
func (f Facts) Amendment(a record.Amendment, now time.Time) Facts {
	if a.Tags != nil {
		f = f.Tags(*a.Tags)
	}
	if a.Retention != nil {
		f = f.Lock(record.Lock{Mode: a.Retention.Mode, Until: a.Retention.Until}, now)
	}
	if a.Hold != nil {
		f = f.With(policy.KeyLegalHold, map[bool]string{true: "ON", false: "OFF"}[*a.Hold])
	}
	return f
}

// Asks is each of the actions on an address, with the facts.
func (f Facts) Asks(at api.Address, actions ...policy.Action) []api.Ask {
	asks := make([]api.Ask, len(actions))
	for i, action := range actions {
		asks[i] = api.Ask{Action: action, Address: at, Facts: f}
	}
	return asks
}

// ActionsOfPut is what it takes to write a revision that is so described. The bucket may be nil.
func ActionsOfPut(put *api.Put, bucket *ringstate.Bucket) []policy.Action {
	actions := []policy.Action{policy.PutObject}
	if put.Lock.Mode != 0 {
		actions = append(actions, policy.PutObjectRetention)
	}
	if put.Lock.Hold {
		actions = append(actions, policy.PutObjectLegalHold)
	}
	if put.TTL > 0 {
		actions = append(actions, policy.DeleteObject)
	}
	if bucket != nil && put.ACL.Shares(bucket) {
		actions = append(actions, policy.ShareNewObject)
	}
	return actions
}
