package write

import (
	"slices"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// AuditEvent returns an event in the name of the command's sender.
func (c *Command) AuditEvent(e audit.Event) audit.Event { return e.By(c.Actor, c.Reason, c.Origin) }

// audit records, in the command's own transaction, an event for each entry, and one for whatever else was written.
func (x *execution) audit(results []interaction.Result) {
	var events []audit.Event
	answered := map[fhir.Ref]bool{}
	for i, e := range x.entries {
		events = append(events, audit.Of(e.Interaction).With(results[i].Resource, e.removed))
		for _, resource := range results[i].Resource.Unwrapped() {
			answered[resource.Ref()] = true
		}
	}
	others := slices.DeleteFunc(x.tx.Written(), func(r *fhir.Resource) bool { return answered[r.Ref()] || r.Type() == "Provenance" })
	if len(events) == 1 {
		events[0] = events[0].With(others...)
	} else if len(others) > 0 {
		events = append(events, audit.Event{Type: audit.Activity, Action: audit.Execute, What: "consequence", Resources: others})
	}
	for _, event := range events {
		x.tx.Audit(x.cmd.Base, x.cmd.AuditEvent(event))
	}
}
