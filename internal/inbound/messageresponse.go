package inbound

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// AnsweredOrders returns the orders of the message that a response names: one that we sent to the party, or one by which a placer gave it work.
func AnsweredOrders(ctx context.Context, v query.View, header *fhir.Resource) ([]order.ID, error) {
	message := header.First("response.identifier").String()
	if message == "" {
		return nil, nil
	}
	name, _, _ := strings.Cut(message, ".")
	if id, err := uuid.Parse(name); err == nil { // Our MessageHeader's id starts with that of its channel.
		ch, err := v.Store.Channel(ctx, id)
		if err != nil {
			return nil, err
		}
		if ch != nil && ch.Party == v.Actor.Party && ch.Kind == store.Send {
			return []order.ID{ch.Spec.Order}, nil
		}
	}
	return v.Store.Answerable(ctx, v.Actor.Party, message)
}

// readAnswered finds the Request, or else the sender's Task, of each order that MessageHeader.response names.
func (r *messageReader) readAnswered(ctx context.Context) error {
	ids, err := AnsweredOrders(ctx, r.view, r.header.Resource)
	if err != nil {
		return err
	}
	var refs []fhir.Ref
	for _, id := range ids {
		o, err := r.db.Order(ctx, id)
		if err != nil {
			return err
		}
		switch t := o.Current(r.party); {
		case t == nil || t.Fulfiller != r.party:
		case o.Request != nil:
			refs = append(refs, o.Request.Ref)
		default:
			refs = append(refs, t.ID.Ref())
		}
	}
	r.answered, err = r.db.ReadAll(ctx, r.party, refs...)
	return err
}

// matchCopies takes a response's Request that nothing else identifies for a copy of the one that is answered, if it can be no other.
func (r *messageReader) matchCopies(ctx context.Context) error {
	claims := map[*store.Record][]*entry{}
	for _, e := range r.entries {
		if e.stored != nil || !e.isRequest() || len(r.answered) == 0 {
			continue
		}
		original, err := r.soleFor(ctx, e, slices.DeleteFunc(slices.Clone(r.answered), func(record *store.Record) bool {
			return !r.mayBeCopy(e, record)
		}))
		if err != nil {
			return err
		}
		if original != nil {
			claims[original] = append(claims[original], e)
		}
	}
	for original, copies := range claims {
		if e := preferFocus(copies); e != nil {
			e.stored = original
			r.assignRef(e, original.Ref)
		}
	}
	return nil
}

func (r *messageReader) mayBeCopy(e *entry, record *store.Record) bool {
	theirs, _ := fhir.AsRequest(e.Resource)
	ours, isRequest := fhir.AsRequest(record.Resource)
	if !isRequest || theirs.Type() != ours.Type() || !theirs.SameAs(ours.Resource, "intent") || r.isTaken(record.Ref) {
		return false
	}
	codes := theirs.ServiceCodes()
	sameService := len(codes) == 0 || len(ours.ServiceCodes()) == 0 ||
		slices.ContainsFunc(codes, func(c fhir.Coding) bool { return slices.Contains(ours.ServiceCodes(), c) })
	followsUp := slices.ContainsFunc(e.Origins(), func(origin *fhir.Element) bool {
		other := r.target(e, origin)
		return (other != nil && other.Type() == e.Type()) || slices.Contains(record.Targets(origin), record.Ref)
	})
	// Identifiers that have not matched name another order if ours has one of their kind.
	otherNumber := slices.ContainsFunc(e.Identifiers(), func(id fhir.Identifier) bool {
		return slices.ContainsFunc(ours.Identifiers(), func(own fhir.Identifier) bool { return own.System == id.System })
	})
	return sameService && !followsUp && !otherNumber
}

// soleFor returns the one candidate that an entry can be about, or nil. Senders reuse message ids, so the patient decides among several.
func (r *messageReader) soleFor(ctx context.Context, e *entry, candidates []*store.Record) (*store.Record, error) {
	subject := r.target(e, e.About())
	if len(candidates) > 1 && subject != nil {
		var same []*store.Record
		for _, record := range candidates {
			o, err := r.db.Order(ctx, record.Order)
			if err != nil {
				return nil, err
			}
			match, err := r.comparePatient(ctx, o, "", subject.Resource)
			if err != nil {
				return nil, err
			}
			if match != patient.Different {
				same = append(same, record)
			}
		}
		candidates = same
	}
	if len(candidates) != 1 {
		return nil, nil
	}
	return candidates[0], nil
}

// preferFocus returns the only entry, or the only one that is the message's focus, or nil.
func preferFocus(entries []*entry) *entry {
	if len(entries) > 1 {
		entries = slices.DeleteFunc(slices.Clone(entries), func(e *entry) bool { return !e.inFocus })
	}
	if len(entries) != 1 {
		return nil
	}
	return entries[0]
}

// matchAnswers gives the Task, the Encounter and the results of a response that name no order the one that it answers.
func (r *messageReader) matchAnswers(ctx context.Context) (err error) {
	var candidates []*store.Record
	unmatchedCopy := false
	for _, e := range r.entries {
		if e.isRequest() && e.stored != nil && e.stored.Order != "" && e.stored.Creator != r.party {
			candidates = append(candidates, e.stored)
		}
		unmatchedCopy = unmatchedCopy || (e.stored == nil && e.isRequest() && len(e.Origins()) == 0 &&
			slices.ContainsFunc(r.answered, func(record *store.Record) bool { return record.Ref.Type == e.Type() }))
	}
	if len(candidates) == 0 && !unmatchedCopy {
		candidates = r.answered
	}
	if r.encounter, err = r.sendersEncounter(ctx); err != nil {
		return err
	}
	for _, e := range r.entries {
		if r.answersByHeader(e) {
			if e.answers, err = r.soleFor(ctx, e, candidates); err != nil {
				return err
			}
		}
	}
	return nil
}

// answersByHeader reports whether an entry is the substance of a response, and has only the header to say what it answers.
func (r *messageReader) answersByHeader(e *entry) bool {
	switch {
	case e.stored != nil || len(e.Origins()) > 0 || e.isRequest():
		return false
	case e.isTask():
		return !e.Has("focus") && !e.Has("basedOn") && !e.Has("partOf") && ChangeRequestKind(e.Resource) == "" &&
			!slices.ContainsFunc(r.entries, func(other *entry) bool { return other != e && other.isTask() })
	case e.Type() == "Encounter":
		return e == r.encounter
	default:
		return slices.Contains(fhir.ResultTypes, e.Type()) && (e.inFocus || (isReport(e) && len(e.namedBy) == 0))
	}
}

// isReport reports whether an entry is of a type that a fulfiller sends as the outcome of an order, and seldom as background.
func isReport(e *entry) bool {
	return e.Type() == "DiagnosticReport" || e.Type() == "MedicationDispense"
}

// sendersEncounter returns the Encounter in which the sender deals with the order, or nil. A response also repeats the placer's own.
func (r *messageReader) sendersEncounter(ctx context.Context) (*entry, error) {
	var own []*entry
	for _, e := range r.entries {
		if e.Type() != "Encounter" {
			continue
		}
		known, err := r.findByOurID(ctx, e)
		if len(known) == 0 && err == nil {
			known, err = r.db.Find(ctx, r.party, search.Coded(e.Type(), []string{"identifier"}, identifierCodes(e)...))
		}
		if err != nil {
			return nil, err
		}
		placers := slices.ContainsFunc(known, func(record *store.Record) bool { return record.Creator != r.party })
		background := !e.inFocus && len(e.Origins()) == 0 && slices.ContainsFunc(e.namedBy, func(by *entry) bool {
			return by.stored != nil || isReport(by)
		})
		if !placers && !background {
			own = append(own, e)
		}
	}
	chosen := preferFocus(own)
	for _, e := range own {
		e.isRival = chosen == nil
	}
	return chosen, nil
}

// encounterProgress gives the status of the work that each status of the fulfiller's Encounter shows.
var encounterProgress = map[string]order.Status{
	"planned": order.Accepted, "arrived": order.InProgress, "triaged": order.InProgress, "in-progress": order.InProgress,
	"finished": order.InProgress, "cancelled": order.Cancelled,
}

// readEncounter moves the sender's Task as its Encounter says, for guides that answer with one in place of a Task.
func (r *messageReader) readEncounter(ctx context.Context) error {
	e := r.encounter
	if e == nil ||
		slices.ContainsFunc(r.entries, func(other *entry) bool { return other.isTask() || (isReport(other) && r.reachesOrder(other)) }) {
		return nil
	}
	if encounterProgress[e.Status()] == "" {
		if e.Status() == string(fhir.EventEnteredInError) {
			r.warn(e, "is entered-in-error, so it moves no order, forwards or back. To decline the work, send it as cancelled.")
		}
		return nil
	}
	for _, record := range e.orders {
		o, t, err := r.orderAndTask(ctx, record)
		if err != nil {
			return err
		}
		if t == nil || r.touches(t.ID.Ref()) { // The status of its copy of the Request has spoken.
			continue
		}
		task := fhir.New("Task").Set("status", fhir.Text(string(encounterProgress[e.Status()])))
		switch {
		case e.Status() == "cancelled":
			task.Set("statusReason", cmp.Or(e.First("reasonCode"), fhir.TextConcept("The fulfiller's Encounter is cancelled.")).Clone())
		case e.Status() == "finished" && e.inFocus: // Any other may be only a visit on the way, such as to draw blood.
			task.Set("status", fhir.Text(string(order.Completed))).
				Add("output", fhir.Object(fhir.Field("type", fhir.TextConcept("Encounter")), fhir.Field("valueReference", e.ref.Element())))
		}
		if err := r.translate(e, func() error { return r.readFulfillerTask(ctx, e, o, t, task) }); err != nil {
			return err
		}
	}
	return nil
}
