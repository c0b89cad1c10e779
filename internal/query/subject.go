package query

import (
	"context"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Mention is a Reference to a person, with what is needed to follow it.
type Mention struct {
	Reference *fhir.Element
	// Inline is the contained resource or the Bundle entry that it names, and Local the resource on this server.
	Inline *fhir.Resource
	Local  fhir.Ref
	// Writer is the party that wrote it. It is followed with that party's rights.
	Writer order.PartyID
}

// Mention returns a Reference in a resource, which is or will be a version of the record.
func (v View) Mention(record *store.Record, in *fhir.Resource, reference *fhir.Element) Mention {
	m := Mention{Reference: reference, Writer: record.Creator}
	if m.Local, _ = v.Base.Local(reference); m.Local.IsZero() {
		for _, ref := range record.Targets(reference) {
			m.Local = ref
		}
	}
	for _, id := range fhir.ContainedIDs(reference) {
		m.Inline = in.Contained(id)
	}
	return m
}

func (v View) patients() patient.Reader {
	return patient.Reader{Base: v.Base, Now: time.Now().In(v.Store.Zone())}
}

// Subject returns all that is known of the person who is mentioned.
func (v View) Subject(ctx context.Context, m Mention) (patient.Subject, error) {
	if m.Inline != nil {
		s := v.patients().Reference(m.Reference.With("reference", nil), fhir.Ref{})
		s.Name = m.Reference.Get("reference").String()
		v.patients().Add(&s, m.Inline, false)
		return s, nil
	}
	s := v.patients().Reference(m.Reference, m.Local)
	if m.Local.Type != "Patient" {
		return s, nil
	}
	return s, v.addRecords(ctx, &s, m.Writer, m.Local)
}

func (v View) addRecords(ctx context.Context, s *patient.Subject, writer order.PartyID, ref fhir.Ref) error {
	merged, err := v.Store.MergedWith(ctx, writer, ref.ID)
	s.Records = []fhir.Ref{ref}
	for _, m := range merged {
		s.Keeper, s.Own = string(m.Creator), m.Creator == writer
		v.patients().Add(s, m.Resource, m.Replaced)
		s.Linked = append(s.Linked, m.Targets(patient.Links(m.Resource, "seealso", "refer")...)...)
		if m.Ref != ref {
			s.Records = append(s.Records, m.Ref)
		}
		if !m.Replaced {
			s.Survivors = append(s.Survivors, m.Ref)
		}
	}
	return err
}

// Wanted is Subject for the person whom a Request or a Task is for. If that gives only an identifier,
// and its writer keeps one record that has it, then that record is meant.
func (v View) Wanted(ctx context.Context, m Mention) (patient.Subject, error) {
	s, err := v.Subject(ctx, m)
	ids := fhir.Identifiers(m.Reference.Get("identifier"))
	if err != nil || len(ids) == 0 || ids[0].System == "" || m.Reference.Get("reference") != nil || (s.Type != "" && s.Type != "Patient") {
		return s, err
	}
	found, err := v.Store.Find(ctx, m.Writer, search.Coded("Patient", []string{"identifier"}, fhir.Coding{System: ids[0].System, Code: ids[0].Value}))
	if found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != m.Writer }); len(found) == 0 {
		return s, err
	}
	stored := s
	err = v.addRecords(ctx, &stored, m.Writer, found[0].Ref)
	if slices.ContainsFunc(found, func(r *store.Record) bool { return !slices.Contains(stored.Records, r.Ref) }) {
		return s, err
	}
	return stored, err
}

// SubjectOf returns whom an order is for, as its Request says, or else its first Task that does.
func (v View) SubjectOf(ctx context.Context, o *store.Order) (patient.Subject, error) {
	var refs []fhir.Ref
	if o.Request != nil {
		refs = append(refs, o.Request.Ref)
	}
	if i := slices.IndexFunc(o.Tasks, func(t order.Task) bool { return t.Kind.IsWork() }); i >= 0 {
		refs = append(refs, o.Tasks[i].ID.Ref())
	}
	for _, ref := range refs {
		records, err := v.Store.ReadAll(ctx, order.Server, ref)
		if err != nil {
			return patient.Subject{}, err
		}
		if len(records) > 0 && records[0].Resource.About() != nil {
			m := v.Mention(records[0], records[0].Resource, records[0].Resource.About())
			if m.Writer = o.Placer; !m.Local.IsZero() {
				m.Writer = order.Server // The placer could read it when it placed the order.
			}
			return v.Wanted(ctx, m)
		}
	}
	return patient.Subject{}, nil
}

// Remote returns what a partner's own record says of a person.
func (v View) Remote(url string, record *fhir.Resource) patient.Subject {
	var s patient.Subject
	if fhir.IsAbsolute(url) {
		s = v.patients().Reference(fhir.Reference(url), fhir.Ref{})
	}
	v.patients().Add(&s, record, false)
	return s
}
