package query

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// deadlines is $deadlines: the clocks of a Task, or of all of a Request's Tasks.
func (v View) deadlines(ctx context.Context, ref fhir.Ref) (*fhir.Resource, error) {
	record, err := v.Store.Read(ctx, v.Actor.Party, ref)
	parameters := fhir.New("Parameters")
	if err != nil {
		return nil, err
	}
	if record.Order == "" {
		u, err := v.Store.UnmatchedEntry(ctx, record.Key)
		if u.Listed() && (v.Actor.Party == u.Party || v.Actor.Party == order.Operator) {
			u.Clock.Party = u.Party
			parameters.Add("parameter", v.clock(u.Clock))
		}
		return parameters, err
	}
	o, err := v.Store.Order(ctx, record.Order)
	if err != nil {
		return nil, err
	}
	for _, c := range o.Timing.Clocks {
		if (ref.Type != "Task" || o.Orders(ref) || ref == c.Task.Ref()) && (v.Actor.Party == order.Operator || slices.Contains(o.ReadersOfWait(c.Wait), v.Actor.Party)) {
			parameters.Add("parameter", v.clock(c))
		}
	}
	return parameters, nil
}

func part(name, valueName string, value *fhir.Element) *fhir.Element {
	return fhir.Object(text("name", name), fhir.Field(valueName, value))
}

func (v View) clock(c *policy.Clock) *fhir.Element {
	parts := []*fhir.Element{
		part("stage", "valueCode", fhir.Text(string(c.Stage))),
		part("waitingFor", "valueString", fhir.Text(string(c.Party))), part("since", "valueInstant", fhir.Instant(c.Began)),
		part("paused", "valueBoolean", fhir.Boolean(c.Paused)), part("policy", "valueString", fhir.Text(c.Rule)),
	}
	if c.Task != "" {
		parts = slices.Insert(parts, 0, part("task", "valueReference", c.Task.Ref().Element()))
	}
	if !c.Paused {
		parts = append(parts, part("due", "valueInstant", fhir.Instant(c.Due)))
	}
	for _, step := range c.Coming(v.Policy.Calendar) {
		parts = append(parts, part(string(step.Do), "valueInstant", fhir.Instant(step.At)))
	}
	return part("clock", "part", fhir.List(parts...))
}
