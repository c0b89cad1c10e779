package write

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// grants lets each party read what the others have attached to its orders.
type grants struct {
	*transaction
	orders *orderSet
}

// attachment is what one party has attached to an order.
type attachment struct {
	// task is the Task that it was attached to, whose readers get it.
	task order.TaskID
	from order.PartyID
	// links, as they were written in this command, and refs name the resources.
	links []string
	refs  []fhir.Ref
	// earlier is set when a newcomer is given what was attached earlier. Another
	// party's resource then goes along only if it was attached at the time.
	earlier bool
	// about, if set, is the order whose patient everything must be about.
	about *store.Order
}

// attaches reports whether naming a resource in an element of a Request or a Task attaches it.
func attaches(element string) bool {
	return !slices.Contains([]string{"replaces", "priorPrescription", "priorRequest", "relevantHistory", "eventHistory"}, element)
}

func partsOf(record *store.Record) []fhir.Ref { return record.Locals(record.Resource.Parts()...) }

// share brings an order's grants in line with who takes part in it now.
func (x *grants) share(ctx context.Context, o *lockedOrder) error {
	involved, invited := o.Involved(), o.Invited()
	withdrawn := o.Withdrawn() && !o.before.Withdrawn()
	if withdrawn && !o.shareRequest && o.request != nil {
		x.tx.ExtendFrozenGrants(o.ID, o.CalledOff(), o.request)
	}
	for _, party := range without(append(o.before.Involved(), without(o.before.Invited(), invited)...), involved) {
		if slices.Contains(o.Parties(), party) {
			x.tx.FreezeGrants(o.ID, party, withdrawn)
		} else {
			x.tx.RevokeGrants(o.ID, party)
		}
	}
	if err := x.shareRequest(ctx, o); err != nil {
		return err
	}
	for _, offered := range o.attachments {
		if !offered.earlier {
			offered.about = o.Order
		}
		if err := x.grant(ctx, o.ID, o.audience(o.Task(offered.task)), offered); err != nil {
			return err
		}
	}
	return nil
}

func (x *grants) shareRequest(ctx context.Context, o *lockedOrder) error {
	newcomers, invited := without(o.Involved(), o.before.Involved()), o.Invited()
	if o.Request == nil || (!o.shareRequest && len(newcomers)+len(invited) == 0) {
		return nil
	}
	if o.shareRequest {
		newcomers = o.Involved()
	}
	request, err := x.orders.request(ctx, o)
	if err != nil {
		return err
	}
	x.tx.Grant(o.ID, slices.Concat(newcomers, invited), []*store.Record{request})
	if len(newcomers) == 0 && !o.shareRequest {
		return nil
	}
	if err := x.shareCompanions(ctx, o, newcomers); err != nil {
		return err
	}
	refs := append(request.Locals(request.Resource.Links(attaches)...), o.Survivors...)
	return x.grant(ctx, o.ID, newcomers, attachment{from: o.Placer, refs: refs, earlier: !o.shareRequest})
}

// provenanceReaders lists who may read why the Request changed. Those whose work its withdrawal ends are among them.
func (o *lockedOrder) provenanceReaders() []order.PartyID {
	if o.Withdrawn() && o.before != nil {
		return append(o.Involved(), without(o.before.Involved(), o.Involved())...)
	}
	return o.Involved()
}

// audience lists those on a Task's sides that still follow the order.
func (o *lockedOrder) audience(t *order.Task) []order.PartyID {
	return slices.DeleteFunc(o.Involved(), func(party order.PartyID) bool { return !slices.Contains(o.Sides(t), party) })
}

func without(parties, others []order.PartyID) []order.PartyID {
	return slices.DeleteFunc(slices.Clone(parties), func(party order.PartyID) bool { return slices.Contains(others, party) })
}

// grant grants the offered resources, and their parts, as far as the party that
// offers them follows them itself. Tasks and their history have their own
// readers, and are never passed on.
func (x *grants) grant(ctx context.Context, id order.ID, to []order.PartyID, o attachment) error {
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
	if o.earlier && len(next) > 0 {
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
				(o.earlier && foreign && !slices.Contains(attached, record.Key)) {
				continue
			}
			// The placer may give another person's record as background, such as a mother's.
			if o.about != nil && o.from != o.about.Placer && (record.Creator != o.about.Placer || record.Ref.Type == "Patient") && o.from != order.Operator {
				mention := x.view.Mention(record, record.Resource, record.Resource.About())
				if record.Ref.Type == "Patient" {
					mention.Writer = o.from
				}
				if err := x.checkMention(ctx, o.about, mention, record, record.Resource); err != nil {
					return err
				}
			}
			granted = append(granted, record)
			var partsOwner order.PartyID
			if foreign {
				partsOwner = record.Creator
			}
			for _, part := range partsOf(record) {
				want(part, partsOwner)
			}
		}
	}
	x.tx.Grant(id, to, granted)
	return nil
}

// grantNewParts lets those who follow a resource read the parts that its new version names.
func (x *grants) grantNewParts(ctx context.Context, record *store.Record) error {
	refs := partsOf(record)
	if len(refs) == 0 {
		return nil
	}
	holders, err := x.tx.Holders(ctx, record)
	for id, parties := range holders {
		about, err := x.tx.Order(ctx, id)
		if err == nil {
			err = x.grant(ctx, id, parties, attachment{from: x.caller, refs: refs, about: about})
		}
		if err != nil {
			return err
		}
	}
	return err
}
