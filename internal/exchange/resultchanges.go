package exchange

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/result"
)

// resultChanges follows the outputs that a placer has only as links to this server. A correction changes
// no link, so the placer's Task is given a new version that says so. It is stored as JSON, so no key may change.
type resultChanges struct {
	// Version is that of the order's results when Digests was last compared.
	Version int `json:"version,omitempty"`
	// Digests holds what each output said then, by its name.
	Digests map[string]string `json:"digests,omitempty"`
	// Revision counts the times that outputs have changed, and Changed names those that did so last.
	Revision int      `json:"revision,omitempty"`
	Changed  []string `json:"changed,omitempty"`
}

func (s *taskSync) noteChangedResults() {
	if s.client.Report != fhirclient.ByResult && s.client.Report != fhirclient.ByMessage { // Those carry a correction themselves.
		s.state.ResultChanges.note(s.order.Results.Version, s.order.Results.Seen[s.task.ID])
	}
}

// note compares the outputs with what they said before. Their digests also change in ways that the order takes for no news.
func (r *resultChanges) note(version int, results []result.Seen) {
	var changed []string
	digests := map[string]string{}
	for _, seen := range results {
		if seen.Unlisted || seen.Step {
			continue
		}
		if was, known := r.Digests[seen.Name]; known && was != seen.Digest && version != r.Version {
			changed = append(changed, seen.Name)
		}
		digests[seen.Name] = seen.Digest
	}
	if r.Version, r.Digests = version, digests; len(changed) > 0 {
		r.Revision, r.Changed = r.Revision+1, changed
	}
}

// revision is absent until an output has changed.
func (r *resultChanges) revision() *fhir.Element {
	if r.Revision == 0 {
		return nil
	}
	return fhir.Integer(r.Revision)
}

// mark says on the placer's Task that outputs have changed: in a note, and beside each
// link, since a server may let an ended Task change only in its outputs.
func (r *resultChanges) mark(server meaning.Server, remote, local *fhir.Resource) {
	note := inbound.ResultChangedNote(r.Revision)
	if r.Revision == 0 || len(inbound.NewNotes(remote, []*fhir.Element{note})) == 0 {
		return
	}
	changed := local.Clone().Set("output", fhir.List(slices.DeleteFunc(local.All("output"), func(output *fhir.Element) bool {
		_, ref, restful := fhir.SplitLiteral(output.First("valueReference.reference").String())
		return restful && !slices.Contains(r.Changed, ref.String())
	})...))
	outputs := remote.All("output")
	for i, output := range outputs {
		alone := remote.Clone().Set("output", fhir.List(output))
		isChanged := len(server.Missing(alone, changed, "output")) < len(changed.All("output"))
		if reference := output.Get("valueReference"); reference != nil && isChanged {
			outputs[i] = output.With("valueReference", reference.With("display", note.Get("text")))
		}
	}
	remote.Set("output", fhir.List(outputs...)).Add("note", note)
}
