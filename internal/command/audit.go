package command

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

func (c *Command) event(e audit.Event) audit.Event { return e.By(c.Actor, c.Reason, c.Origin) }

// audit records, in the command's own transaction, an event for each step, and one for whatever else was written.
func (x *execution) audit(results []interaction.Result) {
	var events []audit.Event
	answered := map[fhir.Ref]bool{}
	for i, s := range x.steps {
		events = append(events, audit.Of(s.Interaction).With(results[i].Resource, s.removed))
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
	for _, e := range events {
		x.tx.Audit(x.cmd.Base, x.cmd.event(e))
	}
}

// auditRepeat records that the answer to an earlier command was given again.
func (s *Service) auditRepeat(ctx context.Context, cmd *Command, outcome Outcome) error {
	e := audit.Event{Type: audit.REST, Action: audit.Read, What: "repeat"}
	for _, result := range outcome.Results {
		e = e.With(result.Resource)
	}
	return s.Store.Audit(ctx, cmd.Base, cmd.event(e))
}

// AuditRefusal records a refusal, unless it only says that the server is busy or
// failing, when a write would make that worse. Failing at it changes no answer.
func (s *Service) AuditRefusal(ctx context.Context, base fhir.Base, e audit.Event, refusal *fhir.Error) {
	if slices.Contains([]fhir.Fault{fhir.Throttled, fhir.Unavailable, fhir.Undecided}, refusal.Fault) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if e.Refusal = refusal; e.Actor.Party == "" && !strangers.Allow() {
		return
	}
	if err := s.Store.Audit(ctx, base, e); err != nil {
		s.Log.Warn("a refusal is missing from the audit trail", zap.Error(err))
	}
}
