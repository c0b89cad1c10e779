package presenter

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Provider is a party, with what the directory says can be ordered from it.
type Provider struct {
	Party
	Offers []Offer
}

// Offer is one type of one HealthcareService.
type Offer struct {
	// Key names it in a form. It stays the same while the directory says the same of it.
	Key string
	// Unit is the name of the HealthcareService, unless that says no more than Name does.
	Name, Unit string
	Provider   Party
	Service    fhir.Ref
	Code       *fhir.Element
	Categories []*fhir.Element
}

// Catalogue returns what the operator's entries in the directory offer. It is cut short, and says so, after search.MaxCount of them.
func (p *Presenter) Catalogue(ctx context.Context) (providers []Provider, cut bool, err error) {
	page, err := p.Store.Search(ctx, store.Everyone, search.Where("HealthcareService"))
	if err != nil {
		return nil, false, err
	}
	offers := map[order.PartyID][]Offer{}
	for _, service := range page.Records {
		party, err := p.providerOf(ctx, service)
		if err != nil {
			return nil, false, err
		}
		offers[party] = append(offers[party], p.offersOf(service, party)...)
	}
	for _, party := range p.Parties {
		if its := offers[party.ID]; len(its) > 0 {
			slices.SortFunc(its, func(a, b Offer) int { return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Key, b.Key)) })
			providers = append(providers, Provider{party, its})
		}
	}
	return providers, page.Next != nil, nil
}

// providerOf returns the party that orders for a HealthcareService go to, or "".
func (p *Presenter) providerOf(ctx context.Context, service *store.Record) (order.PartyID, error) {
	if active := service.Resource.Get("active"); !service.Routes || (active != nil && !active.True()) {
		return "", nil
	}
	for _, ref := range service.Targets(service.Resource.Get("providedBy")) { // Most name their party outright, which needs no query.
		if slices.ContainsFunc(p.Parties, func(party Party) bool { return party.ID.Organization() == ref }) {
			return order.PartyID(ref.ID), nil
		}
	}
	return directory.Directory{Store: p.Store, Base: p.Base}.Resolve(ctx, service.Resource, service.Ref.Element())
}

func (p *Presenter) offersOf(service *store.Record, party order.PartyID) (offers []Offer) {
	unit, codes := service.Resource.Get("name").String(), service.Resource.All("type")
	if len(codes) == 0 && unit != "" {
		codes = append(codes, fhir.TextConcept(unit))
	}
	for _, code := range codes {
		sum := sha256.Sum256([]byte(code.Fingerprint()))
		offer := Offer{
			Key: service.Ref.ID + "/" + hex.EncodeToString(sum[:4]), Name: wordsOnly(code), Unit: unit,
			Provider: p.Party(party), Service: service.Ref, Code: code, Categories: service.Resource.All("category"),
		}
		if offer.Name == "" && unit != "" && len(codes) == 1 {
			offer.Name, offer.Code = unit, code.Clone().With("text", fhir.Text(unit))
		}
		if offer.Name = cmp.Or(offer.Name, fhir.Words(code)); offer.Unit == offer.Name || offer.Unit == offer.Provider.Name {
			offer.Unit = ""
		}
		offers = append(offers, offer)
	}
	return offers
}

// Clinician is a Practitioner of a party's own.
type Clinician struct {
	Name string
	Ref  fhir.Ref
}

// Clinicians returns the Practitioners that a party has written and that are in use, by name.
func (p *Presenter) Clinicians(ctx context.Context, party order.PartyID) (clinicians []Clinician, err error) {
	page, err := p.Store.Search(ctx, party, search.Where("Practitioner"))
	for _, record := range page.Records {
		active, name := record.Resource.Get("active"), clinician(record.Resource)
		if record.Creator == party && name != "" && (active == nil || active.True()) {
			clinicians = append(clinicians, Clinician{name, record.Ref})
		}
	}
	slices.SortStableFunc(clinicians, func(a, b Clinician) int { return strings.Compare(a.Name, b.Name) })
	return clinicians, err
}

// OpenOrdersFor returns the open orders that a party has placed for a Patient.
func (p *Presenter) OpenOrdersFor(ctx context.Context, party order.PartyID, patientID string) ([]Row, error) {
	list, err := p.List(ctx, Filter{PatientID: patientID, Show: "open"}, search.MaxCount)
	return slices.DeleteFunc(list.Rows, func(r Row) bool { return r.Placer.ID != party || !r.Open }), err
}

// Orders reports whether a row's order is for a service, by a code or by its words.
func (p *Presenter) Orders(r Row, service *fhir.Element) bool {
	if record := p.read[r.requestRef]; record != nil {
		request, _ := fhir.AsRequest(record.Resource)
		if slices.ContainsFunc(request.ServiceCodes(), func(code fhir.Coding) bool { return fhir.HasCode(service, code) }) {
			return true
		}
	}
	return slices.Equal(search.Words(r.Service), search.Words(fhir.Words(service)))
}
