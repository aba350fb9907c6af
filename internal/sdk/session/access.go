package session

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// NeedLevel refuses features, named in the plural, that the ring's level does not have. An older
// node would pass over the fields that it does not know, and do something else than was asked.
func (s *Session) NeedLevel(ctx context.Context, level ringstate.Level, features string) error {
	if s.view().Level() >= level {
		return nil
	}
	view, err := s.Hello(ctx, true)
	if err != nil {
		return err
	}
	return view.State.NeedLevel(level, features)
}

// CheckGrant refuses rights in BUCKET or BUCKET/PREFIX that the ring's level does not have.
func (s *Session) CheckGrant(ctx context.Context, scope string, rights ringstate.Rights) error {
	if strings.Contains(scope, "/") || rights > ringstate.Read|ringstate.Write|ringstate.Admin {
		return s.NeedLevel(ctx, 2, "prefixes and the rights put, list and delete")
	}
	return nil
}

// AllKeys lists the access keys, invitations and encryption keys.
func (s *Session) AllKeys(ctx context.Context) (*api.Keys, error) {
	reply, err := ask(ctx, s, api.KeysMethod, s.anyNode, api.Query{}, nil)
	if err == nil && !reply.Complete {
		err = wire.Errorf(wire.Conflict, "a node's program is too old to list these: upgrade ringstore on every node")
	}
	return reply, err
}

// AccessPolicy fetches the text of a key's or a bucket's policy, which is empty if there is none.
func (s *Session) AccessPolicy(ctx context.Context, of api.AccessPolicy) (string, error) {
	reply, err := ask(ctx, s, api.PolicyMethod, s.anyNode, api.GetPolicy{AccessPolicy: of}, nil)
	if err != nil {
		return "", err
	}
	return reply.Text, nil
}

// Explain asks what would become of a request.
func (s *Session) Explain(ctx context.Context, request api.Explain) (*api.Explanation, error) {
	return ask(ctx, s, api.ExplainMethod, s.anyNode, request, nil)
}

// Audit yields the entries of the audit log that match, newest first.
func (s *Session) Audit(ctx context.Context, query api.AuditQuery) iter.Seq2[api.AuditEntry, error] {
	return func(yield func(api.AuditEntry, error) bool) {
		var held []api.AuditEntry
		for more := true; more; more = query.Start != "" {
			page, err := ask(ctx, s, api.AuditMethod, s.anyNode, query, nil)
			if err != nil {
				yield(api.AuditEntry{}, err)
				return
			}
			held, query.Start = append(held, page.Entries...), page.Next
			slices.SortStableFunc(held, func(a, b api.AuditEntry) int { return cmp.Compare(a.Time, b.Time) })
			for last := len(held) - 1; last >= 0 && held[last].Time >= page.Horizon; last-- {
				if !yield(held[last], nil) {
					return
				}
				held = held[:last]
			}
		}
	}
}
