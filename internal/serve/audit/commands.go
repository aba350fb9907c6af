package audit

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// deed is what a command does to one thing. One that is only a step of something else
// is logged if it is refused, and not otherwise.
type deed struct {
	api.AuditEntry
	stream Stream
	step   bool
	// structure says that the thing is one of the ring's own objects.
	structure bool
}

// Record logs a command that has ended, under the name of the key that sent it. A change
// to the ring is in the log when it returns, if the ring takes the write.
func Record[Request, Reply any](ctx context.Context, l *Log, key string, sender *api.Sender, request *Request, reply *Reply, err error) {
	code, lasting := wire.CodeOf(err), false
	refused, unsure := code == wire.Denied, code == wire.Unavailable || code == wire.Unknown || code == wire.NoSpace
	// A front end that has named its own actions logs its own refusals.
	if !l.Takes(Data) || err != nil && !refused && !unsure || refused && sender.Asked() != nil {
		return
	}
	deeds := describe(request, reply)
	if refused && len(deeds) == 0 {
		deeds = []deed{{AuditEntry: api.AuditEntry{Action: "Query"}}}
	}
	for _, d := range deeds {
		if d.Key = key; sender.Caller != nil {
			d.Source = sender.Caller.Address
		}
		switch {
		case refused:
			d.Detail = err.Error()
			l.Refuse(d.AuditEntry)
			return
		case d.step, unsure && d.stream == Reads, d.structure && l.isFilesystem(d.Bucket):
		default:
			if lasting = d.stream == Ring && !unsure; unsure {
				d.Outcome = api.Unsure
			}
			l.Note(d.stream, d.AuditEntry)
		}
	}
	if lasting {
		_ = l.Flush(ctx) // the change is made, and Run tries again
	}
}

func on(stream Stream, action string, at api.Address) deed {
	name := strings.TrimPrefix(at.String(), at.Bucket+"/")
	return deed{AuditEntry: api.AuditEntry{Action: action, Bucket: at.Bucket, Name: strings.ToValidUTF8(name, "?")}, stream: stream, step: record.IsMultipart(at.Name), structure: record.IsStructure(at.Name)}
}

// isFilesystem is true of a bucket whose own objects say nothing to people, and change all the time.
func (l *Log) isFilesystem(bucket string) bool {
	b, err := l.bucket.Catalog.State().NamedBucket(bucket)
	return err == nil && b.Settings.Filesystem
}

// describe is given a nil reply for a command that has failed.
func describe[Request, Reply any](request *Request, reply *Reply) (deeds []deed) {
	switch r := any(request).(type) {
	case *api.Write:
		d := describeWrite(r)
		if written := any(reply).(*api.Written); written != nil {
			d.Revision = written.Version.ID()
		}
		return []deed{d}
	case *api.Txn:
		return describeTxn(r, any(reply).(*api.Committed))
	case *api.Read:
		d := on(Reads, "GetObject", r.Address)
		d.Revision, d.step = r.Revision, d.step || !r.Data && r.Query == nil
		return []deed{d}
	case *api.Snapshot:
		for _, at := range r.Addresses {
			deeds = append(deeds, on(Reads, "GetObject", at))
		}
	case *api.List:
		return []deed{on(Reads, "ListBucket", r.Address)}
	case *api.Change:
		action, at, detail := describeChange(r)
		d := on(Ring, action, api.Address{Bucket: at})
		d.Detail, d.step = strings.TrimSpace(detail+describeAddresses(r.Configure)), r.DryRun
		return []deed{d}
	case *api.AddDevice:
		return []deed{{AuditEntry: api.AuditEntry{Action: "AddDevice", Detail: r.Path}}}
	case *api.DrainDevice:
		drain := any(reply).(*api.Drain)
		return []deed{{AuditEntry: api.AuditEntry{Action: "DrainDevice", Detail: r.Path}, step: drain == nil || !drain.Finished}}
	}
	return deeds
}

func describeWrite(w *api.Write) deed {
	action := "PutObject"
	switch a := w.Amend; {
	case w.Delete != nil:
		action = "DeleteObject"
	case w.Patch != nil:
		action = "PatchObject"
	case w.Restore != nil:
		action = "RestoreObject"
	case w.Pin != nil && w.Pin.Lift:
		action = "UnpinBlob"
	case w.Pin != nil:
		action = "PinBlob"
	case a != nil:
		action = a.Actions()[0].String()
	}
	d := on(Data, action, w.Address)
	if d.step = d.step || w.Begin != nil || w.Abandon != nil; w.Amend != nil && w.Amend.Bypass {
		d.Detail = "bypassing governance retention"
	}
	return d
}

func describeTxn(t *api.Txn, committed *api.Committed) (deeds []deed) {
	for i := range t.Steps {
		step, action := &t.Steps[i], "ChangeObject"
		if step.Delete {
			action = "DeleteObject"
		} else if step.Put != nil && !step.Append {
			action = "PutObject"
		}
		d := on(Data, action, step.Address)
		if strings.HasPrefix(step.Name, record.RecallPrefix) && step.If.Absent {
			d = on(Data, "Mount", api.Address{Bucket: step.Bucket})
		}
		if d.step = d.step || !step.Writes(); committed != nil && i < len(committed.Stamps) {
			d.Revision = committed.Stamps[i]
		}
		deeds = append(deeds, d)
	}
	return deeds
}

func describeChange(c *api.Change) (action, bucket, detail string) {
	switch {
	case c.CreateBucket != nil:
		return "CreateBucket", c.CreateBucket.Name, ""
	case c.SetBucket != nil:
		p := c.SetBucket.Policy
		return "ConfigureBucket", c.SetBucket.Name, fmt.Sprintf("history %d, history age %s, ttl %s", p.History, p.HistoryAge, p.TTL)
	case c.DeleteBucket != "":
		return "DeleteBucket", c.DeleteBucket, ""
	case c.Configure != nil:
		var actions []string
		for _, aspect := range c.Configure.Aspects {
			actions = append(actions, api.ActionOf(aspect).String())
		}
		return strings.Join(actions[:min(len(actions), 16)], ","), c.Configure.Bucket, ""
	case c.CreateKey != nil && c.CreateKey.Admin:
		return "CreateKey", "", c.CreateKey.Name + ", an administrator"
	case c.CreateKey != nil:
		return "CreateKey", "", c.CreateKey.Name
	case c.Allow != nil:
		bucket, _, _ = strings.Cut(c.Allow.Bucket, "/")
		return "GrantRights", bucket, fmt.Sprintf("%s in %s: %s", c.Allow.Key, c.Allow.Bucket, cmp.Or(c.Allow.Rights.String(), "none"))
	case c.AccessPolicy != nil:
		verb, whose := "Put", "Key"
		if c.AccessPolicy.Text == "" {
			verb = "Delete"
		}
		if c.AccessPolicy.Key == "" {
			whose = "Bucket"
		}
		return verb + whose + "Policy", c.AccessPolicy.Bucket, c.AccessPolicy.Key
	}
	action, detail = describeRingChange(c)
	return action, "", detail
}

func describeRingChange(c *api.Change) (action, detail string) {
	switch {
	case c.DeleteKey != "":
		return "DeleteKey", c.DeleteKey
	case c.Rotate != nil:
		return "RotateKey", c.Rotate.Key
	case c.Invite != nil:
		return "Invite", c.Invite.ID
	case c.Withdraw != "":
		return "WithdrawInvitation", c.Withdraw
	case c.Leave != "":
		return "Leave", c.Leave
	case c.Remove != "":
		return "RemoveMember", c.Remove
	case c.SetTraits != nil:
		return "SetMember", c.SetTraits.Node
	case c.RemoveAfter != nil:
		return "SetAutoRemove", c.RemoveAfter.String()
	case c.Recover != nil:
		return "Recover", strings.Join(c.Recover.Lost, ", ")
	case c.Secure != nil:
		return "SetSecurity", fmt.Sprintf("%+v", c.Secure.Security)
	case c.SetTarget != nil:
		return "SetTarget", describeTarget(c.SetTarget)
	case c.DropTarget != "":
		return "RemoveTarget", c.DropTarget
	case c.NamedKey != nil:
		return fmt.Sprintf("%.16sEncryptionKey", c.NamedKey.Does), c.NamedKey.Name
	}
	return "Upgrade", fmt.Sprint("level ", c.Raise)
}

const ringsName = "the ring"

// Expired logs an object whose time was up.
func (l *Log) Expired(at record.Place, revision uint64) {
	if b := l.bucket.Catalog.State().Bucket(at.Bucket); b != nil {
		l.Note(Data, api.AuditEntry{Key: ringsName, Action: "ExpireObject", Bucket: b.Name, Name: at.Name, Revision: revision})
	}
}

// Membership logs a change of members that no key has asked for.
func (l *Log) Membership(action, detail string) {
	l.Note(Ring, api.AuditEntry{Key: ringsName, Action: action, Detail: detail})
}

// describeTarget leaves out the secret, and the part of the URL that may be one.
func describeTarget(t *ringstate.Target) string { return t.Name + " at " + t.Origin() }

// describeAddresses says where a change has the nodes call.
func describeAddresses(c *api.Configure) (detail string) {
	if c == nil {
		return ""
	}
	for i := range c.Targets {
		detail += " target " + describeTarget(&c.Targets[i])
	}
	if to := c.Settings.Replication; to != nil {
		detail += " replica " + to.Target + ":" + to.Bucket
	}
	return detail
}

// Undelivered logs what a replica or a webhook will never get.
func (l *Log) Undelivered(e api.AuditEntry) {
	e.Key = ringsName
	l.Note(Data, e)
}
