package doctor

import (
	"fmt"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/ring"
)

// encryption finds the stores that undo the encryption of the others, since every
// store has the secrets of all access keys.
func (e evidence) encryption() (findings []Finding) {
	stores := map[api.Encryption][]ring.NodeID{}
	for _, m := range e.members() {
		if _, up := e.answered(m.ID); up {
			state := e.encryptionOf(m.ID)
			stores[state] = append(stores[state], m.ID)
		}
	}
	encrypted, plain, unknown := stores[api.Encrypted], stores[api.Unencrypted], stores[0]
	if len(encrypted) == 0 {
		return nil
	}
	if len(plain) > 0 {
		findings = append(findings, Finding{
			Problem: true,
			Message: fmt.Sprintf("the store is encrypted on %s, and not encrypted on %s, where objects and every access key's secret are in the clear",
				e.state.NamesOf(encrypted), e.state.NamesOf(plain)),
			Remedy: "One node at a time, stop it and run `ringstore store migrate --dir FOLDER --engine pool --device NEWFILE --encrypt`. Then wipe its old disk, or replace the access keys.",
		})
	}
	if len(unknown) > 0 {
		findings = append(findings, Finding{
			Message: fmt.Sprintf("the store is encrypted on %s, and the release on %s does not say whether its own is", e.state.NamesOf(encrypted), e.state.NamesOf(unknown)),
			Remedy:  "Look for key_file in the node.yaml there, or upgrade.",
		})
	}
	return findings
}

// encryptionOf looks through all probes, as a prober of an earlier release drops the answer.
func (e evidence) encryptionOf(node ring.NodeID) api.Encryption {
	for _, from := range e.state.Members {
		if probe, _ := e.probe(from.ID, node); probe.Encryption != 0 {
			return probe.Encryption
		}
	}
	return 0
}
