package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// results follows what a party writes to the orders that it is about.
type results struct {
	*transaction
	orders *orderSet
	rules  *decider
	grants *grants
	// touched holds the results and parts that the command has written, and rewritten those among them that an order may have known of.
	touched   map[fhir.Ref]bool
	rewritten []*store.Record
	// lost holds, for each result the References that named no order, and reached whether any other did.
	lost    map[fhir.Ref][]*fhir.Element
	reached map[fhir.Ref]bool
	// messages holds those that the command has added to threads.
	messages []addressed
}

// note has the orders that a resource is a part of read their results again. Only one that existed, or
// whose id the caller chose, can have been named before.
func (x *results) note(record *store.Record, named bool) {
	if result.CanBePart(record.Ref.Type) {
		if x.touched[record.Ref] = true; named {
			x.rewritten = append(x.rewritten, record)
		}
	}
}

// noteResultsAbout is for a fulfiller's own Patient: to say that it is somebody else is to move the results that are about it.
func (x *results) noteResultsAbout(ctx context.Context, subject *store.Record) error {
	refs, err := x.tx.FindRefs(ctx, x.caller, search.About(fhir.ResultTypes, []fhir.Ref{subject.Ref}, nil))
	if err != nil {
		return err
	}
	records, err := x.tx.ReadAll(ctx, x.caller, refs...)
	for _, record := range records {
		if x.note(record, true); err == nil && !result.Withdraws(record.Resource) {
			err = x.checkStaysAbout(ctx, record, nil)
		}
	}
	return err
}

// reportOn tells the rules what a fulfiller's version of a Task adds to the stored one, which is nil for a new Task.
func (x *results) reportOn(ctx context.Context, stored, sent *fhir.Resource) (order.Report, error) {
	if stored == nil {
		stored = fhir.New("Task")
	}
	report := order.Report{
		Outputs:           len(fhir.Missing(sent.All("output"), stored.All("output"))) > 0 || changesContainedOutput(stored, sent),
		NewBusinessStatus: !sent.SameAs(stored, "businessStatus"),
	}
	for _, name := range append(sent.Names(), stored.Names()...) {
		report.Other = report.Other || (!slices.Contains([]string{"output", "note", "contained", "text", "meta"}, name) && !sent.SameAs(stored, name))
	}
	refs := slices.DeleteFunc(x.cmd.Base.Locals(sent.All("output.valueReference")), func(ref fhir.Ref) bool { return result.CanBePart(ref.Type) })
	outputs, err := x.tx.ReadAll(ctx, x.caller, refs...)
	slices.SortFunc(outputs, func(a, b *store.Record) int { return slices.Index(refs, a.Ref) - slices.Index(refs, b.Ref) })
	for _, output := range outputs {
		request, ok := fhir.AsRequest(output.Resource)
		if ok && output.Creator == x.caller && request.Intent() == "proposal" && request.State() == fhir.RequestActive {
			if !report.Proposal.IsZero() {
				report.OtherProposals = append(report.OtherProposals, order.Proposal{Ref: report.Proposal, Version: report.ProposalVersion})
			}
			report.Proposal, report.ProposalVersion = output.Ref, output.Version
		}
	}
	return report, err
}

// changesContainedOutput reports whether a version of a Task changes a result that is contained in it.
func changesContainedOutput(stored, sent *fhir.Resource) bool {
	return len(fhir.ContainedIDs(sent.Get("output"))) > 0 && slices.ContainsFunc(fhir.Missing(sent.All("contained"), stored.All("contained")),
		func(held *fhir.Element) bool { return result.CanBePart(fhir.AsResource(held).Type()) })
}

// maxChain bounds the Requests between a result and the order that it answers.
const maxChain = 10

// report shares a fulfiller's result, or its own Request, with the placer of each order that it
// leads back to through basedOn and replaces. Those that it names and does not reach are noted as lost.
func (x *results) report(ctx context.Context, record *store.Record) error {
	chain, from := []fhir.Ref{record.Ref}, []*store.Record{record}
	var lost []*fhir.Element
	reached := false
	for depth := 0; depth < maxChain && len(from) > 0 && x.caller.IsParty(); depth++ {
		origins, unknown, err := x.originsOf(ctx, from, chain)
		if err != nil {
			return err
		}
		from, lost = nil, append(lost, unknown...)
		for _, origin := range origins {
			if _, isRequest := fhir.AsRequest(origin.Resource); isRequest && origin.Creator == x.caller {
				from, chain = append(from, origin), append(chain, origin.Ref)
			}
			if origin.Order != "" {
				reached = true
				if err := x.reportTo(ctx, origin.Order, record, chain, depth == 0); err != nil {
					return err
				}
			}
		}
	}
	if len(lost) > 0 {
		x.lost[record.Ref], x.reached[record.Ref] = lost, reached
	}
	return nil
}

// follow takes a result, or an answer, to the orders that it names.
func (x *results) follow(ctx context.Context, record *store.Record) error {
	if record.Ref.Type == "Communication" {
		if err := x.deliver(ctx, record, false); err != nil {
			return err
		}
	}
	return x.report(ctx, record)
}

func (x *results) reportTo(ctx context.Context, id order.ID, record *store.Record, chain []fhir.Ref, direct bool) error {
	o, err := x.orders.get(ctx, id)
	if err != nil {
		return err
	}
	own := o.lastWorkOf(x.caller)
	if x.caller == o.Placer && record.Ref.Type == "Appointment" && direct {
		return x.bookByPlacer(ctx, o, record)
	}
	if own == nil || own.Placer == x.caller {
		return nil
	}
	if err := x.checkAbout(ctx, o.Order, record, record.Resource); err != nil {
		return err
	}
	if result.CanBePart(record.Ref.Type) {
		if o.reported == nil {
			o.reported = map[order.TaskID][]fhir.Ref{}
		}
		o.resultsChanged, o.reported[own.ID] = true, append(o.reported[own.ID], record.Ref)
	} else if env, err := x.orders.env(ctx, o); err != nil {
		return err
	} else if env.Settings[own.Placer].HasServer {
		x.tx.MarkDirty(x.tx.TaskChannelID(store.Report, id, own.ID))
	}
	if direct {
		x.recordBooking(record, own.Placer, x.caller)
		if err := x.advance(ctx, o, own.ID, record, false); err != nil {
			return err
		}
	}
	return x.grants.grant(ctx, id, []order.PartyID{own.Placer}, attachment{from: x.caller, refs: chain, about: o.Order})
}

// lastWorkOf returns a copy of the Task that a fulfiller's results belong to if they only name the Request, or nil.
func (o *lockedOrder) lastWorkOf(fulfiller order.PartyID) (own *order.Task) {
	for _, t := range o.Tasks {
		if t.Fulfiller == fulfiller && t.Kind.IsWork() && (t.Kind != order.SubTask || own == nil || own.Kind == order.SubTask) {
			own = &t
		}
	}
	return own
}
