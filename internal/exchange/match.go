package exchange

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// entry is one resource of a message, and what it is here.
type entry struct {
	*fhir.Resource
	fullURL string
	ref     fhir.Ref
	// stored is nil for a resource that is new to us.
	stored *store.Record
}

// server is the base against which the entry's relative references are read.
func (e *entry) server() string { return serverOf(e.fullURL) }

func (r *reading) name(e *entry, ref fhir.Ref) {
	e.ref = ref
	for _, name := range []string{e.fullURL, absolute(e.fullURL, "")} {
		if name != "" {
			r.names[name] = ref
		}
	}
	if own := e.Ref().String(); e.ID() != "" && r.names[own].IsZero() {
		r.names[own] = ref
	}
}

// target returns the entry that a Reference in another names, or nil.
func (r *reading) target(from *entry, reference *fhir.Element) *entry {
	link := reference.Get("reference").String()
	for _, e := range r.entries {
		if link != "" && (e.fullURL == link || absolute(e.fullURL, "") == absolute(link, from.server()) || e.Ref().String() == link) {
			return e
		}
	}
	return nil
}

// match finds the resource here that an entry is a version of: by our own URL, or by its business identifiers.
func (r *reading) match(ctx context.Context, e *entry) error {
	var refs []fhir.Ref
	for _, link := range []string{e.fullURL, e.First("meta.source").String()} {
		if ref, local := r.Base.Resolve(link); local && fhir.IsAbsolute(link) && ref.Type == e.Type() {
			refs = append(refs, ref)
		}
	}
	found, err := r.Store.ReadAll(ctx, r.Actor.Party, refs...)
	if len(found) == 0 && err == nil {
		var codes []fhir.Coding
		for _, id := range e.Identifiers() {
			codes = append(codes, fhir.Coding{System: id.System, Code: id.Value})
		}
		found, err = r.Store.Find(ctx, r.Actor.Party, search.Coded(e.Type(), []string{"identifier"}, codes...))
		found = slices.DeleteFunc(found, func(record *store.Record) bool { return !r.couldBe(e, record) })
	}
	if own := slices.DeleteFunc(slices.Clone(found), func(record *store.Record) bool { return record.Creator != r.Actor.Party }); len(own) > 0 && len(own) < len(found) {
		found = own
	}
	switch {
	case err != nil:
		return err
	case len(found) > 1 && found[0].Creator != r.Actor.Party:
		return fhir.Errorf(fhir.Conflict, "%d orders have the identifier of a %s in the message. Give its system, or our URL as its fullUrl.", len(found), e.Type())
	case len(found) > 0:
		e.stored = found[len(found)-1] // A replacement may keep the identifier of the one that it ended.
		r.name(e, e.stored.Ref)
		return nil
	}
	r.name(e, r.fresh(e))
	if found, err = r.Store.ReadAll(ctx, r.Actor.Party, e.ref); len(found) > 0 {
		e.stored = found[0]
	}
	return err
}

func (r *reading) couldBe(e *entry, record *store.Record) bool {
	shared := (e.Type() == "Task" || fhir.IsRequestType(e.Type())) && record.Order != ""
	// Senders put the order's number on each of its Requests and results, so those must also be of the same thing.
	sameThing := e.Type() == "Task" || len(fhir.Codings(e.All("code")...)) == 0 || len(fhir.Codings(record.Resource.All("code")...)) == 0 ||
		slices.ContainsFunc(fhir.Codings(e.All("code")...), func(c fhir.Coding) bool { return fhir.HasCode(record.Resource.Get("code"), c) }) ||
		(fhir.IsRequestType(e.Type()) && !r.hasTwin(e))
	return (record.Creator == r.Actor.Party || shared) && sameThing && compare(record.Resource.Identifiers(), e.Identifiers()) == same &&
		!slices.ContainsFunc(r.entries, func(other *entry) bool { return other.ref == record.Ref })
}

// hasTwin reports whether another entry has the same type and identifiers.
func (r *reading) hasTwin(e *entry) bool {
	return slices.ContainsFunc(r.entries, func(other *entry) bool {
		return other != e && other.Type() == e.Type() && compare(other.Identifiers(), e.Identifiers()) == same
	})
}

// fresh names a resource that is new to us, the same way each time, so that a message that arrives twice at once makes it once.
func (r *reading) fresh(e *entry) fhir.Ref {
	name := fmt.Sprint(e.Identifiers())
	switch {
	case len(e.Identifiers()) > 0 && (e.Type() == "Observation" || r.hasTwin(e)):
		name += fmt.Sprint(fhir.Codings(e.All("code")...))
	case len(e.Identifiers()) > 0:
	case e.server() != "":
		name = e.fullURL
	default:
		name = r.anchor + fmt.Sprint(fhir.Codings(e.All("code")...)) + occasion(e.Resource)
	}
	for n := 0; ; n++ {
		ref := r.Store.Mirror(r.Actor.Party, e.Type(), fmt.Sprint("message ", name, n))
		if !slices.ContainsFunc(r.entries, func(other *entry) bool { return other.ref == ref }) {
			return ref
		}
	}
}

// occasion tells apart two results of one kind, such as two dispenses, that have no identifiers.
func occasion(result *fhir.Resource) string {
	if !slices.Contains(fhir.ResultTypes, result.Type()) {
		return ""
	}
	return digest(fhir.List(result.Choice("effective"), result.Choice("performed"), result.Choice("occurrence"),
		cmp.Or(result.Get("whenHandedOver"), result.Get("whenPrepared")), result.Get("sent"), result.Get("authored"), result.Get("medicationCodeableConcept")))
}

// anchorOf says what a message is about, for naming what has no identifier of its own.
func anchorOf(bundle *fhir.Resource, entries []*entry) string {
	for _, types := range [][]string{fhir.ResultTypes, append(fhir.RequestTypeNames(), "Task")} {
		for _, e := range entries {
			if slices.Contains(types, e.Type()) && e.Type() != "Specimen" && e.Type() != "Encounter" && len(e.Identifiers()) > 0 {
				return fmt.Sprint(e.Type(), e.Identifiers())
			}
		}
	}
	return digest(bundle.Get("entry")) // A sender that tries again may stamp the Bundle anew.
}

// asked returns the order of a Task or Request here, with the sender's Task in it if the sender is its fulfiller.
func (r *reading) asked(ctx context.Context, record *store.Record) (*store.Order, *order.Task, error) {
	if record == nil || record.Order == "" {
		return nil, nil, nil
	}
	o, err := r.Store.Order(ctx, record.Order)
	if err != nil {
		return nil, nil, err
	}
	t := o.Current(r.Actor.Party)
	if record.Ref.Type == "Task" {
		t = cmp.Or(o.Task(order.TaskID(record.Ref.ID)), t)
	}
	if t == nil || t.Fulfiller != r.Actor.Party || t.Placer == r.Actor.Party {
		return o, nil, nil
	}
	return o, t, nil
}

// matchSubject takes the Patient of an order that we have for that order's own, unless its identifiers say otherwise.
func (r *reading) matchSubject(ctx context.Context, from *entry, o *store.Order) error {
	e := r.target(from, from.About())
	if e == nil || e.Type() != o.Subject.Type || e.ref == o.Subject {
		return nil
	}
	found, err := r.Store.ReadAll(ctx, r.Actor.Party, o.Subject)
	if len(found) == 0 {
		return err
	}
	if !e.ref.IsZero() || r.liken(found[0], e.Resource) == different {
		if e.stored != nil && r.liken(e.stored, found[0].Resource) == same { // We have the same patient twice.
			return nil
		}
		return fhir.Errorf(fhir.Invalid, "The message's %s has an order's identifier, but is about another patient than that order.", from.Type())
	}
	e.stored = found[0]
	r.name(e, o.Subject)
	return nil
}
