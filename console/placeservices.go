package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/search"
)

// mostServices is how many things one form may order.
const mostServices = 30

// formKinds lists the types of Request that need no more than words to be valid.
var formKinds = []string{"ServiceRequest", "MedicationRequest", "DeviceRequest"}

// wantedService is one thing that the New order form asks for.
type wantedService struct {
	kind       fhir.RequestType
	code       *fhir.Element
	categories []*fhir.Element
	// performer refers to the HealthcareService that it was picked from, if any.
	performer *fhir.Element
	// to is the parameter of $fulfill that says where it goes.
	to *fhir.Element
}

// wanted returns what was ticked in the directory, and then what was typed.
func (v *visit) wanted(providers []presenter.Provider) ([]wantedService, error) {
	typed, err := v.typedServices()
	if err != nil {
		return nil, err
	}
	ticked, err := v.tickedServices(providers, len(typed) == 0)
	wanted := slices.Concat(ticked, typed)
	switch {
	case err != nil:
		return nil, err
	case len(wanted) == 0:
		return nil, errEmpty("What is ordered")
	case len(wanted) > mostServices:
		return nil, fhir.Errorf(fhir.Invalid, "One form can order %d things, and this has %d. Nothing was ordered.", mostServices, len(wanted))
	}
	for i, w := range wanted {
		words := search.Words(fhir.Words(w.code))
		if slices.ContainsFunc(wanted[:i], func(other wantedService) bool { return slices.Equal(words, search.Words(fhir.Words(other.code))) }) {
			return nil, fhir.Errorf(fhir.Invalid, "%s is on the form twice. Nothing was ordered. Take one of them off.",
				fhir.Quote(fhir.Words(w.code)))
		}
	}
	return wanted, nil
}

// tickedServices returns the offers that were ticked. If they are all that is ordered, the fields for typed services
// must not contradict them.
func (v *visit) tickedServices(providers []presenter.Provider, alone bool) (wanted []wantedService, err error) {
	offers := map[string]presenter.Offer{}
	for _, provider := range providers {
		for _, offer := range provider.Offers {
			offers[offer.Key] = offer
		}
	}
	kind, _ := fhir.RequestTypeNamed("ServiceRequest")
	for _, key := range v.c.Request.Form["offer"] {
		offer, listed := offers[key]
		if !listed {
			return nil, fhir.Errorf(fhir.Conflict,
				"A service that you ticked is no longer in the directory. Nothing was ordered. Check what is ticked.")
		}
		if to := v.field("performer"); alone && to != "" && to != string(offer.Provider.ID) {
			return nil, fhir.Errorf(fhir.Invalid, "%s goes to %s, which offers it, and “Send to” says otherwise. Nothing was ordered. "+
				"Clear “Send to”, or type the service in place of ticking it.", fhir.Quote(offer.Name), presenter.Isolate(offer.Provider.Name))
		}
		wanted = append(wanted, wantedService{
			kind: kind, code: offer.Code, categories: offer.Categories,
			performer: offer.Service.Element().With("display", fhir.Text(cmp.Or(offer.Unit, offer.Provider.Name))),
			to:        parameter("performer", "valueReference", offer.Provider.ID.Reference()),
		})
	}
	return wanted, nil
}

// typedServices returns one service for each line that was typed.
func (v *visit) typedServices() (wanted []wantedService, err error) {
	for line := range strings.Lines(v.field("service")) {
		if line = strings.TrimSpace(line); line != "" {
			wanted = append(wanted, wantedService{code: fhir.TextConcept(line)})
		}
	}
	switch code := v.field("code"); {
	case code != "" && len(wanted) != 1:
		return nil, fhir.Errorf(fhir.Invalid, "A code goes with exactly one typed service, and there are %d. Nothing was ordered.", len(wanted))
	case len(wanted) == 0:
		return nil, nil
	case !slices.Contains(formKinds, v.field("type")) && v.field("type") != "":
		return nil, errEmpty("Kind")
	case code != "":
		wanted[0].code = fhir.Coding{System: v.field("system"), Code: code}.Concept(v.field("service"))
	}
	kind, _ := fhir.RequestTypeNamed(cmp.Or(v.field("type"), formKinds[0]))
	to, err := v.destination()
	for i := range wanted {
		wanted[i].kind, wanted[i].to = kind, to.Clone()
	}
	return wanted, err
}

// destination returns the parameter of $fulfill that “Send to” stands for.
func (v *visit) destination() (*fhir.Element, error) {
	switch performer := v.field("performer"); performer {
	case "":
		return nil, errEmpty("Send to")
	case "*" + string(order.OpenOffer), "*" + string(order.Broker):
		return parameter("mode", "valueCode", fhir.Text(performer[1:])), nil
	default:
		party, err := v.partyNamed(performer)
		return parameter("performer", "valueReference", party.Reference()), err
	}
}

// partyNamed refuses an id that is no party's, as what is sent there would reach nobody.
func (v *visit) partyNamed(id string) (order.PartyID, error) {
	if !slices.ContainsFunc(v.presenter.Parties, func(p presenter.Party) bool { return string(p.ID) == id }) {
		return "", fhir.Errorf(fhir.Invalid, "There is no provider %s. Nothing was done. Choose one from the list.", fhir.Quote(id))
	}
	return order.PartyID(id), nil
}

// TickedIn counts the offers of a provider that the form has sent.
func (p page) TickedIn(provider presenter.Provider) (count int) {
	for _, offer := range provider.Offers {
		if p.Ticked("offer", offer.Key) {
			count++
		}
	}
	return count
}
