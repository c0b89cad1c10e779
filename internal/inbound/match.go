package inbound

import (
	"cmp"
	"context"
	"path"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// find looks for the resource here that an entry is a version of: by our own URL or id, or by its business identifiers.
func (r *messageReader) find(ctx context.Context, e *entry) error {
	found, err := r.findByOurID(ctx, e)
	if len(found) == 0 && err == nil {
		found, err = r.db.Find(ctx, r.party, search.Coded(e.Type(), []string{"identifier"}, identifierCodes(e)...))
		found = slices.DeleteFunc(found, func(record *store.Record) bool { return !r.isCandidate(e, record) })
	}
	own := slices.DeleteFunc(slices.Clone(found), func(record *store.Record) bool { return record.Creator != r.party })
	if len(own) > 0 && len(own) < len(found) {
		found = own
	}
	switch {
	case err != nil:
		return err
	case len(found) > 1 && found[0].Creator != r.party:
		return fhir.Errorf(fhir.Conflict,
			"%d orders have the identifier of a %s in the message. Give its system, or our URL as its fullUrl.", len(found), e.Type())
	case len(found) > 0:
		e.stored = found[len(found)-1] // A replacement may keep the identifier of the one that it ended.
		r.assignRef(e, e.stored.Ref)
	}
	return nil
}

// findByOurID returns the resource that an entry names by our URL, or by the id that we gave it.
func (r *messageReader) findByOurID(ctx context.Context, e *entry) ([]*store.Record, error) {
	var refs []fhir.Ref
	for _, link := range []string{e.fullURL, e.First("meta.source").String()} {
		if ref, local := r.base.Resolve(link); local && fhir.IsAbsolute(link) && ref.Type == e.Type() {
			refs = append(refs, ref)
		}
	}
	found, err := r.db.ReadAll(ctx, r.party, refs...)
	if len(found) > 0 || err != nil {
		return found, err
	}
	// The ids that we give are UUIDs. Any other, such as 1, is the sender's own name for the entry.
	for _, id := range []string{e.ID(), strings.TrimPrefix(e.fullURL, "urn:uuid:")} {
		if ref := (fhir.Ref{Type: e.Type(), ID: id}); uuid.Validate(id) == nil && !r.isTaken(ref) {
			refs = append(refs, ref)
		}
	}
	found, err = r.db.ReadAll(ctx, r.party, refs...)
	return slices.DeleteFunc(found, func(record *store.Record) bool { // A new resource may have been made from a copy of ours.
		return patient.CompareIdentifiers(record.Resource.Identifiers(), e.Identifiers()) == patient.Different
	}), err
}

// nameIfNew gives an entry that matches nothing its reference, under which an earlier message may have stored it.
func (r *messageReader) nameIfNew(ctx context.Context, e *entry) error {
	if !e.ref.IsZero() {
		return nil
	}
	r.assignRef(e, r.newRef(e))
	found, err := r.db.ReadAll(ctx, r.party, e.ref)
	if len(found) > 0 {
		e.stored = found[0]
	}
	return err
}

func identifierCodes(e *entry) (codes []fhir.Coding) {
	for _, id := range e.Identifiers() {
		codes = append(codes, fhir.Coding{System: id.System, Code: id.Value})
	}
	return codes
}

func (r *messageReader) isCandidate(e *entry, record *store.Record) bool {
	shared := (e.Type() == "Task" || fhir.IsRequestType(e.Type())) && record.Order != ""
	// Senders put the order's number on each of its Requests and results, so those must also be of the same thing.
	codes := fhir.Codings(e.All("code")...)
	sameThing := e.Type() == "Task" || len(codes) == 0 || len(fhir.Codings(record.Resource.All("code")...)) == 0 ||
		slices.ContainsFunc(codes, func(c fhir.Coding) bool { return fhir.HasCode(record.Resource.Get("code"), c) }) ||
		(fhir.IsRequestType(e.Type()) && !r.hasDuplicate(e))
	return (record.Creator == r.party || shared) && sameThing &&
		sameIdentifiers(record.Resource, e.Resource) && !r.isTaken(record.Ref)
}

// hasDuplicate reports whether another entry has the same type and identifiers.
func (r *messageReader) hasDuplicate(e *entry) bool {
	return slices.ContainsFunc(r.entries, func(other *entry) bool {
		return other != e && other.Type() == e.Type() && sameIdentifiers(other.Resource, e.Resource)
	})
}

// orderAndTask returns the order of a Task or Request here, with the sender's Task in it if the sender is its fulfiller.
func (r *messageReader) orderAndTask(ctx context.Context, record *store.Record) (*store.Order, *order.Task, error) {
	if record == nil || record.Order == "" {
		return nil, nil, nil
	}
	o, err := r.db.Order(ctx, record.Order)
	if err != nil {
		return nil, nil, err
	}
	t := o.Current(r.party)
	if record.Ref.Type == "Task" {
		t = cmp.Or(o.Task(order.TaskID(record.Ref.ID)), t)
	}
	if t == nil || t.Fulfiller != r.party || t.Placer == r.party {
		return o, nil, nil
	}
	return o, t, nil
}

// matchSubject takes the Patient of an order that we have for that order's own, unless its identifiers say otherwise.
func (r *messageReader) matchSubject(ctx context.Context, from *entry, o *store.Order) error {
	e := r.target(from, from.About())
	if e == nil || e.Type() != o.Subject.Type || e.ref == o.Subject {
		return nil
	}
	found, err := r.db.ReadAll(ctx, r.party, o.Subject)
	if len(found) == 0 {
		return err
	}
	match, err := r.comparePatient(ctx, o, "", e.Resource)
	if err != nil {
		return err
	}
	if !e.ref.IsZero() || match == patient.Different {
		// The write path compares the two records. It refuses a result that is another patient's, and tells a placer who has been given it.
		if !isOrder(from) || match == patient.Same {
			return nil
		}
		return fhir.Errorf(fhir.Invalid,
			"The message's %s has an order's identifier, but is about another patient than that order.", from.Type())
	}
	e.stored = found[0]
	r.assignRef(e, o.Subject)
	return nil
}

// matchAll gives each entry its reference here: first the orders, then whom they are for, then the rest.
func (r *messageReader) matchAll(ctx context.Context, bundle *fhir.Resource) error {
	if err := r.matchOrders(ctx, bundle); err != nil {
		return err
	}
	for _, e := range r.entries {
		if err := r.followToOrders(ctx, e); err != nil {
			return err
		}
	}
	for _, e := range r.entries {
		if !e.ref.IsZero() {
			continue
		}
		if err := r.find(ctx, e); err != nil {
			return err
		}
		if err := r.nameIfNew(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

// matchOrders gives the Requests and Tasks their references.
func (r *messageReader) matchOrders(ctx context.Context, bundle *fhir.Resource) (err error) {
	orders := slices.DeleteFunc(slices.Clone(r.entries), func(e *entry) bool { return !isOrder(e) })
	for _, e := range orders {
		if err := r.find(ctx, e); err != nil {
			return err
		}
	}
	if r.isResponse {
		for _, step := range []func(context.Context) error{r.readAnswered, r.matchCopies, r.matchAnswers} {
			if err := step(ctx); err != nil {
				return err
			}
		}
	}
	if r.anchor, err = r.anchorOf(ctx, bundle); err != nil {
		return err
	}
	for _, e := range orders {
		if err := r.nameIfNew(ctx, e); err != nil {
			return err
		}
		r.concerns = append(r.concerns, e.ref)
	}
	return nil
}

// followToOrders notes the orders that an entry is about, and matches its patient to theirs.
func (r *messageReader) followToOrders(ctx context.Context, e *entry) error {
	records, err := r.ordersOf(ctx, e)
	if err != nil {
		return err
	}
	for _, record := range records {
		o, t, err := r.orderAndTask(ctx, record)
		if o != nil {
			r.fulfilling, r.concerns, e.orders = r.fulfilling || t != nil, append(r.concerns, record.Ref), append(e.orders, record)
			err = r.matchSubject(ctx, e, o)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// ordersOf returns the Requests and Tasks here that an entry is, or is about.
func (r *messageReader) ordersOf(ctx context.Context, e *entry) ([]*store.Record, error) {
	if isOrder(e) && e.stored != nil {
		return []*store.Record{e.stored}, nil
	}
	if e.answers != nil {
		return []*store.Record{e.answers}, nil
	}
	var records []*store.Record
	for _, reference := range slices.Concat(e.Origins(), e.All("focus")) {
		link := AbsoluteLink(reference.Get("reference").String(), e.server())
		found, err := r.view.Ordered(ctx, e.Resource, reference)
		if other := r.target(e, reference); other != nil {
			found = []*store.Record{other.stored}
		} else if len(found) == 0 && err == nil && (fhir.IsAbsolute(link) || uuid.Validate(path.Base(link)) == nil) {
			found, err = r.db.ReadAll(ctx, r.party, r.base.Locals([]*fhir.Element{fhir.Reference(link)})...)
		}
		if err != nil {
			return nil, err
		}
		if len(found) == 1 && found[0] != nil && !e.isRequest() {
			records = append(records, found...)
		}
	}
	return records, nil
}
