package presenter

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// PatientRecord is a Patient on this server.
type PatientRecord struct {
	Patient
	ID, Sex string
	Phones  []string
	// Keeper is the party whose record it is.
	Keeper Party
	// Replaced is set if it has been merged into another record.
	Deceased, Replaced bool
	Resource           *fhir.Resource
}

func (p *Presenter) patientRecord(record *store.Record) PatientRecord {
	p.read[record.Ref] = record
	r := record.Resource
	return PatientRecord{
		Patient: Patient{Name: cmp.Or(fhir.Plain(r.First("name")), "Unnamed"), Born: r.Get("birthDate").String(),
			Identifier: r.First("identifier.value").String()},
		ID: record.Ref.ID, Sex: r.Get("gender").String(), Phones: contactPoints(r, "phone"), Keeper: p.Party(record.Creator),
		Deceased: patient.IsDeceased(r), Replaced: len(patient.Links(r, "replaced-by")) > 0, Resource: r,
	}
}

// contactPoints returns the values of a resource's telecom in one system that are still in use.
func contactPoints(r *fhir.Resource, system string) (values []string) {
	for _, point := range r.All("telecom") {
		if point.Get("system").String() == system && point.Get("use").String() != "old" && point.Get("value") != nil {
			values = append(values, point.Get("value").String())
		}
	}
	return values
}

// PatientRecord returns a Patient as a party reads it.
func (p *Presenter) PatientRecord(ctx context.Context, party order.PartyID, id string) (PatientRecord, error) {
	missing := fhir.Errorf(fhir.NotFound, "There is no such patient, or their record has not been shared with you.")
	if !fhir.ValidID(id) {
		return PatientRecord{}, missing
	}
	records, err := p.Store.ReadAll(ctx, party, fhir.Ref{Type: "Patient", ID: id})
	if len(records) == 0 {
		return PatientRecord{}, fhir.ErrorOr(err, missing)
	}
	return p.patientRecord(records[0]), nil
}

// FindPatients returns up to count of the Patients that a party reads, by the beginnings of their names,
// their numbers or their date of birth. Records that have been merged into others are left out.
func (p *Presenter) FindPatients(ctx context.Context, party order.PartyID, text string, count int) ([]PatientRecord, bool, error) {
	words, err := readWords(text)
	if err != nil {
		return nil, false, err
	}
	q := search.Query{Type: "Patient", Count: count}
	for _, word := range words {
		q.Criteria = append(q.Criteria, search.Prefixes{Param: search.PatientWords, Any: word.Starts})
	}
	page, err := p.Store.Search(ctx, party, q)
	var found []PatientRecord
	for _, record := range page.Records {
		if one := p.patientRecord(record); !one.Replaced {
			found = append(found, one)
		}
	}
	slices.SortStableFunc(found, func(a, b PatientRecord) int { return strings.Compare(a.Name, b.Name) })
	return found, page.Next != nil, err
}

// PatientsNumbered returns a party's own patients that have an identifier, in any system. If none has it
// exactly, it returns those whose number differs only in letter case or in what stands between its parts.
func (p *Presenter) PatientsNumbered(ctx context.Context, party order.PartyID, number string) ([]PatientRecord, error) {
	const mostParts = 10
	exact, err := p.Parser().Parse("Patient", url.Values{"identifier": {search.Escape(strings.TrimSpace(number))}})
	if err != nil {
		return nil, err
	}
	patients, err := p.ownPatients(ctx, party, exact, func(*fhir.Resource) bool { return true })
	words := search.Words(number)
	if len(patients) > 0 || len(words) == 0 || len(words) > mostParts || err != nil {
		return patients, err
	}
	alike := search.Query{Type: "Patient", Count: search.MaxCount}
	for _, word := range words {
		alike.Criteria = append(alike.Criteria, search.Prefixes{Param: search.PatientWords, Any: []string{word}})
	}
	return p.ownPatients(ctx, party, alike, func(r *fhir.Resource) bool {
		return slices.ContainsFunc(r.All("identifier.value"), func(value *fhir.Element) bool { return slices.Equal(search.Words(value.String()), words) })
	})
}

func (p *Presenter) ownPatients(ctx context.Context, party order.PartyID, q search.Query, fits func(*fhir.Resource) bool) ([]PatientRecord, error) {
	page, err := p.Store.Search(ctx, party, q)
	var patients []PatientRecord
	for _, record := range page.Records {
		if record.Creator == party && fits(record.Resource) {
			patients = append(patients, p.patientRecord(record))
		}
	}
	return patients, err
}

// patientID returns the id of the Patient that an order is for, if that has been loaded.
func (p *Presenter) patientID(request, task *store.Record) string {
	r := cmp.Or(request, task)
	if about := p.target(r, cmp.Or(r.Resource.About(), r.Resource.Get("deliverTo"))); about != nil && about.Ref.Type == "Patient" {
		return about.Ref.ID
	}
	return ""
}

// ofPatient returns the orders of one Patient, under any of the records that were merged with it, and by its identifiers.
func (p *Presenter) ofPatient(ctx context.Context, id string) ([]order.ID, error) {
	merged, err := p.Store.MergedWith(ctx, p.Actor.Party, id)
	if err != nil || len(merged) == 0 {
		return nil, err
	}
	var refs []fhir.Ref
	for _, record := range merged {
		refs = append(refs, record.Ref)
	}
	var identifiers []fhir.Identifier
	if read := p.read[merged[0].Ref]; read != nil { // Without a system, a number could be anybody's.
		identifiers = slices.DeleteFunc(read.Resource.Identifiers(), func(id fhir.Identifier) bool { return id.System == "" })
	}
	return p.Store.OrdersWith(ctx, p.Actor.Party, search.About(append(fhir.RequestTypeNames(), "Task"), refs, identifiers))
}

// ofPatients returns the orders of the patients with an identifier, or with each word in their names.
func (p *Presenter) ofPatients(ctx context.Context, text string) ([]order.ID, error) {
	const most = 200
	errMany := fhir.Errorf(fhir.Invalid, "More than %d patients match %s. Give more of the name, or an identifier.", most, fhir.Quote(text))
	byName := url.Values{}
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' || r == ',' }) {
		byName.Add("name:contains", search.Escape(word))
	}
	terms := p.terms(search.Escape(text), "subject:identifier", "patient:identifier")
	for _, values := range []url.Values{{"identifier": {search.Escape(text)}}, byName} {
		q, err := p.Parser().Parse("Patient", values)
		if err != nil {
			return nil, err
		}
		q.Count = most
		page, err := p.Store.Search(ctx, p.Actor.Party, q)
		if err != nil || page.Next != nil {
			return nil, fhir.ErrorOr(err, errMany)
		}
		for _, match := range page.Records {
			merged, err := p.Store.MergedWith(ctx, p.Actor.Party, match.Ref.ID)
			if err != nil {
				return nil, err
			}
			for _, record := range merged {
				terms.Any = append(terms.Any, p.terms(record.Ref.String(), "subject", "patient").Any...)
			}
		}
	}
	found, err := p.Store.Find(ctx, p.Actor.Party, terms)
	words := worklist.ReadWords(text)
	if err != nil || len(words) == 0 {
		return store.OrdersOf(found), err
	}
	// A patient may be named in the order alone, with no record of their own.
	named, err := p.Store.Worklist(ctx, p.Actor.Party, worklist.Query{
		From: worklist.Urgent, To: worklist.Closed, Words: words, OfPatient: true, Count: search.MaxIncluded + 1,
	})
	if len(named) > search.MaxIncluded {
		return nil, fhir.Errorf(fhir.Invalid, "More than %d orders match %s. Give more of the name.", search.MaxIncluded, fhir.Quote(text))
	}
	orders := store.OrdersOf(found)
	for _, item := range named {
		orders = append(orders, item.Order)
	}
	return orders, err
}
