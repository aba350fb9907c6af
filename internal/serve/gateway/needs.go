package gateway

import (
	"cmp"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// These say which actions each command is, where its caller has named none.

func needing(writes bool, asks ...api.Ask) need {
	return need{writes: writes, asks: func(*ringstate.Bucket) []api.Ask { return asks }}
}

func isHidden(at api.Address) bool { return strings.HasPrefix(at.Name, record.Hidden) }

func onStructures(at api.Address, writes bool) need {
	if writes {
		return needing(true, api.Ask{Action: policy.WriteStructures, Address: api.Address{Bucket: at.Bucket}})
	}
	return needing(false, api.Ask{Action: policy.ReadStructures, Address: api.Address{Bucket: at.Bucket}})
}

// toRead is for a revision, or with zero the present one. With earlier it is for any.
func toRead(sender *api.Sender, at api.Address, revision uint64, earlier bool) need {
	object, isPage := record.ObjectOfPage(at.Name)
	action := policy.GetObject
	switch {
	case sender.Uploading:
		return need{asks: toStage(at).asks}
	case isPage:
		at.Name, action = object, policy.GetObjectVersion
	case isHidden(at):
		return onStructures(at, false)
	case revision != 0 || earlier:
		action = policy.GetObjectVersion
	}
	return needing(false, api.Ask{Action: action, Address: at, Facts: access.Facts{}.Revision(revision)})
}

func toList(sender *api.Sender, prefix api.Address, delimiter string, deleted bool) need {
	action := policy.ListBucket
	if isHidden(prefix) {
		return need{asks: onStructures(prefix, sender.Uploading).asks}
	} else if deleted {
		action = policy.ListBucketVersions
	}
	return needing(false, api.Ask{Action: action, Address: api.Address{Bucket: prefix.Bucket}, Facts: access.Facts{}.Listing(prefix.Name, delimiter)})
}

// toStage is for the steps of an upload. Its commit is decided again, with all that it says.
func toStage(at api.Address) need {
	if isHidden(at) {
		return onStructures(at, true)
	}
	return needing(true, api.Ask{Action: policy.PutObject, Address: at, Unknown: policy.UnknownContent})
}

func (g *Gateway) toPut(at api.Address, put *api.Put, condition record.Condition, more ...policy.Action) need {
	return need{writes: true, asks: func(bucket *ringstate.Bucket) []api.Ask {
		facts := access.Facts{}.Tags(put.Tags).Lock(put.Lock, g.Endpoint.Time.Read().Now).With(policy.KeyStorageClass, put.StorageClass)
		if put.Seal != nil {
			facts = facts.Encryption(put.Seal.Encryption)
		} else if bucket != nil {
			facts = facts.Encryption(bucket.Settings.Encryption)
		}
		if condition.Absent {
			facts = facts.With(policy.KeyIfNoneMatch, "*")
		} else if condition.Revision != 0 {
			facts = facts.With(policy.KeyIfMatch, record.FormatRevision(condition.Revision))
		}
		return facts.Asks(at, append(access.ActionsOfPut(put, bucket), more...)...)
	}}
}

func (g *Gateway) toWrite(w *api.Write) need {
	switch {
	case isHidden(w.Address):
		return onStructures(w.Address, true)
	case w.Put != nil:
		return g.toPut(w.Address, w.Put, w.If)
	case w.Commit != nil:
		return g.toPut(w.Address, &w.Commit.Put, w.If)
	case w.Delete != nil:
		return needing(true, api.Ask{Action: policy.DeleteObject, Address: w.Address})
	case w.Patch != nil:
		return g.toPut(w.Address, &w.Patch.Put, w.If)
	case w.Restore != nil:
		return needing(true, api.Ask{Action: policy.RestoreObject, Address: w.Address})
	case w.Amend != nil:
		facts := access.Facts{}.Revision(w.Amend.Revision).Amendment(w.Amend.Amendment, g.Endpoint.Time.Read().Now)
		return needing(true, facts.Asks(w.Address, w.Amend.Actions()...)...)
	}
	return toStage(w.Address)
}

// toStep asks the right to read for a requirement, whose failure tells something.
func (g *Gateway) toStep(sender *api.Sender, step *api.Step) need {
	var more []policy.Action
	if step.References != 0 {
		more = append(more, policy.DeleteObject)
	}
	switch {
	case !step.Writes():
		return toRead(sender, step.Address, 0, false)
	case isRecall(step):
		// A reader must be able to have a lease given up.
		return need{writes: true, asks: onStructures(step.Address, false).asks}
	case isHidden(step.Address):
		return onStructures(step.Address, true)
	case step.Delete:
		return needing(true, api.Ask{Action: policy.DeleteObject, Address: step.Address})
	}
	return g.toPut(step.Address, cmp.Or(step.Put, &api.Put{}), step.If, more...)
}
