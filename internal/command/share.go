package command

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// offer is what one party has attached to an order.
type offer struct {
	// task is the Task that it was attached to, whose readers get it.
	task order.TaskID
	from order.PartyID
	// links, as they were written in this command, and refs name the resources.
	links []string
	refs  []fhir.Ref
	// again is set when a newcomer is given what was attached earlier. Another
	// party's resource then goes along only if it was attached at the time.
	again bool
	// about, if set, is the order whose patient everything must be about.
	about *store.Order
}

// attaches reports whether naming a resource in an element of a Request or a Task attaches it.
func attaches(element string) bool {
	return !slices.Contains([]string{"replaces", "priorPrescription", "priorRequest", "relevantHistory", "eventHistory"}, element)
}

func partsOf(record *store.Record) []fhir.Ref { return record.Locals(record.Resource.Parts()...) }

// share brings an order's grants in line with who takes part in it now.
func (x *execution) share(ctx context.Context, w *working) error {
	involved, invited := w.Involved(), w.Invited()
	withdrawn := w.Withdrawn() && !w.before.Withdrawn()
	if withdrawn && !w.attaching && w.request != nil {
		x.tx.ShowChange(w.ID, w.CalledOff(), w.request)
	}
	for _, party := range without(append(w.before.Involved(), without(w.before.Invited(), invited)...), involved) {
		if slices.Contains(w.Parties(), party) {
			x.tx.Freeze(w.ID, party, withdrawn)
		} else {
			x.tx.Exclude(w.ID, party)
		}
	}
	if err := x.shareRequest(ctx, w); err != nil {
		return err
	}
	for _, o := range w.offers {
		if !o.again {
			o.about = w.Order
		}
		if err := x.pass(ctx, w.ID, w.audience(w.Task(o.task)), o); err != nil {
			return err
		}
	}
	return nil
}

func (x *execution) shareRequest(ctx context.Context, w *working) error {
	newcomers, invited := without(w.Involved(), w.before.Involved()), w.Invited()
	if w.Request == nil || (!w.attaching && len(newcomers)+len(invited) == 0) {
		return nil
	}
	if w.attaching {
		newcomers = w.Involved()
	}
	request, err := x.requestOf(ctx, w)
	if err != nil {
		return err
	}
	x.tx.Grant(w.ID, slices.Concat(newcomers, invited), []*store.Record{request})
	if len(newcomers) == 0 && !w.attaching {
		return nil
	}
	return x.pass(ctx, w.ID, newcomers, offer{from: w.Placer, refs: request.Locals(request.Resource.Links(attaches)...), again: !w.attaching})
}

// witnesses lists who may read why the Request changed. Those whose work its withdrawal ends are among them.
func (w *working) witnesses() []order.PartyID {
	if w.Withdrawn() && w.before != nil {
		return append(w.Involved(), without(w.before.Involved(), w.Involved())...)
	}
	return w.Involved()
}

// audience lists those on a Task's sides that still follow the order.
func (w *working) audience(t *order.Task) []order.PartyID {
	return slices.DeleteFunc(w.Involved(), func(party order.PartyID) bool { return !slices.Contains(w.Sides(t), party) })
}

func without(parties, others []order.PartyID) []order.PartyID {
	return slices.DeleteFunc(slices.Clone(parties), func(party order.PartyID) bool { return slices.Contains(others, party) })
}

// pass grants the offered resources, and their parts, as far as the party that
// offers them follows them itself. Tasks and their history have their own
// readers, and are never passed on.
func (x *execution) pass(ctx context.Context, id order.ID, to []order.PartyID, o offer) error {
	// owner holds, for a part of somebody else's resource, the party whose part it must be.
	owner := map[fhir.Ref]order.PartyID{}
	var next []fhir.Ref
	want := func(ref fhir.Ref, of order.PartyID) {
		if _, wanted := owner[ref]; !wanted && ref.Type != "Task" {
			owner[ref], next = of, append(next, ref)
		}
	}
	for _, link := range o.links {
		if ref, local := x.cmd.Base.Resolve(link); local {
			want(ref, "")
		}
	}
	for _, ref := range o.refs {
		want(ref, "")
	}
	var attached []uuid.UUID
	if o.again && len(next) > 0 {
		var err error
		if attached, err = x.tx.Attachments(ctx, id); err != nil {
			return err
		}
	}
	var granted []*store.Record
	for len(next) > 0 {
		records, err := x.tx.Followed(ctx, o.from, next...)
		if err != nil {
			return err
		}
		next = nil
		for _, record := range records {
			foreign := record.Creator != o.from
			if record.Creator == order.Server || (owner[record.Ref] != "" && owner[record.Ref] != record.Creator) ||
				(o.again && foreign && !slices.Contains(attached, record.Key)) {
				continue
			}
			if o.about != nil && !foreign && o.from != o.about.Placer && record.Ref.Type != "Patient" {
				if err := x.checkAbout(o.about, record, record.Resource); err != nil {
					return err
				}
			}
			granted = append(granted, record)
			for _, part := range partsOf(record) {
				want(part, map[bool]order.PartyID{true: record.Creator}[foreign])
			}
		}
	}
	x.tx.Grant(id, to, granted)
	return nil
}

// passNewParts lets those who follow a resource read the parts that its new version names.
func (x *execution) passNewParts(ctx context.Context, record *store.Record) error {
	refs := partsOf(record)
	if len(refs) == 0 {
		return nil
	}
	holders, err := x.tx.Holders(ctx, record)
	for id, parties := range holders {
		about, err := x.tx.Order(ctx, id)
		if err == nil {
			err = x.pass(ctx, id, parties, offer{from: x.caller, refs: refs, about: about})
		}
		if err != nil {
			return err
		}
	}
	return err
}
