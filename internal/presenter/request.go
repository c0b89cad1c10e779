package presenter

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Request is an order's Request in plain words.
type Request struct {
	Target
	// Facts is Details, and then a line for each piece of supporting information.
	Facts   []Fact `json:"facts"`
	Details []Fact `json:"-"`
}

var requesterElements = []string{"requester", "orderer", "prescriber", "author"}

// requestFacts lists, under each label, the elements that may hold it. A name that ends in [x] is a choice.
var requestFacts = []struct {
	label    string
	elements []string
}{
	{"Reason", []string{"reasonCode", "reasonReference"}}, {"Notes", []string{"note"}},
	{"Details", []string{"orderDetail", "dosageInstruction", "oralDiet.instruction", "payload.contentString"}},
	{"Quantity", []string{"quantity", "quantity[x]", "dispenseRequest.quantity"}},
	{"Refills", []string{"dispenseRequest.numberOfRepeatsAllowed"}},
	{"Body site", []string{"bodySite"}}, {"Specimen", []string{"specimen"}}, {"Wanted", []string{"occurrence[x]"}},
	{"Valid", []string{"dispenseRequest.validityPeriod"}}, {"For the patient", []string{"patientInstruction"}},
	{"Requested by", requesterElements}, {"Written", []string{"authoredOn", "dateWritten", "dateTime"}}, {"Category", []string{"category"}},
	{"Identifier", []string{"identifier"}}, {"Requisition", []string{"requisition", "groupIdentifier"}},
}

func (p *Presenter) request(ctx context.Context, o *Order, ref fhir.Ref, actor order.Actor) error {
	record := p.read[ref]
	if record == nil {
		return nil
	}
	if err := p.loadRequests(ctx, o, ref); err != nil {
		return err
	}
	request, _ := fhir.AsRequest(record.Resource)
	actions := p.Permitted(ref.Type, o.stored.PossibleOnRequest(actor))
	o.Request = &Request{Target: Target{Ref: ref.String(), Version: record.Version, Status: request.Status(), Actions: actions}}
	o.Request.Details = p.requestDetails(o, record)
	o.Unassigned = actor.Party == o.stored.Placer && o.stored.Unfulfillable() == "" && !o.stored.Current(order.Operator).Open()
	var err error
	if o.Chain, err = p.Chain(ctx, ref); err != nil {
		return err
	}
	return p.results(ctx, o, ref)
}

// loadRequests loads the order's Requests, what they name, and what is needed to name that.
func (p *Presenter) loadRequests(ctx context.Context, o *Order, front fhir.Ref) error {
	refs := []fhir.Ref{front}
	for _, companion := range o.stored.Companions {
		refs = append(refs, companion.Ref)
	}
	if err := p.load(ctx, slices.Concat(refs, o.stored.Survivors)...); err != nil {
		return err
	}
	for _, ref := range refs {
		if p.read[ref] != nil {
			o.requests = append(o.requests, p.read[ref])
		}
	}
	named, err := p.loadNamed(ctx, refs, func(string) bool { return true })
	if err == nil {
		_, err = p.loadNamed(ctx, named, inElements("practitioner", "medicationReference"))
	}
	return err
}

func (p *Presenter) requestDetails(o *Order, record *store.Record) []Fact {
	request, _ := fhir.AsRequest(record.Resource)
	facts := []Fact{{"Includes", p.say(record, fhir.List(request.Members()...))}}
	for _, other := range o.requests[1:] {
		facts = append(facts, Fact{"Ordered with it", p.service(other, nil) + " (" + strings.ToLower(StatusName(other.Resource.Status())) + ")"})
	}
	for _, fact := range requestFacts {
		var values []*fhir.Element
		for _, name := range fact.elements {
			if stem, isChoice := strings.CutSuffix(name, "[x]"); isChoice {
				values = append(values, request.Choice(stem))
			} else {
				values = append(values, request.All(name)...)
			}
		}
		if facts = append(facts, Fact{fact.label, p.say(record, fhir.List(values...))}); slices.Equal(fact.elements, requesterElements) {
			facts = append(facts, p.requesterContact(record, cmp.Or(values...))...)
		}
	}
	facts = append(facts, Fact{"Replaces", p.say(record, fhir.List(request.Replaces()...))})
	facts = append(facts, Fact{"Status reason", reasonWords(request.StatusReason())})
	return slices.DeleteFunc(
		facts,
		func(f Fact) bool { return f.Text == "" || strings.HasPrefix(f.Text, "urn:uuid:") },
	) // Nobody reads those.
}

// requesterContact says how to reach whoever wrote a Request.
func (p *Presenter) requesterContact(request *store.Record, reference *fhir.Element) (facts []Fact) {
	requester := p.target(request, reference)
	if requester == nil {
		return nil
	}
	ways := telecom(requester.Resource.Element)
	if holder := requester; len(ways) == 0 {
		if requester.Ref.IsZero() {
			holder = request
		}
		if practitioner := p.target(holder, requester.Resource.Get("practitioner")); practitioner != nil {
			ways = telecom(practitioner.Resource.Element)
		}
	}
	for _, way := range ways {
		facts = append(facts, Fact{"Their " + strings.ToLower(way.Label), way.Text})
	}
	return facts
}

// listFacts gives the Request its Facts, once the order has its background.
func (o *Order) listFacts() {
	if o.Request == nil {
		return
	}
	o.Request.Facts = slices.Clone(o.Request.Details)
	for _, a := range o.Background {
		texts := []string{a.Text}
		for _, row := range a.Rows {
			texts = append(texts, row.said())
		}
		for _, file := range a.Files {
			texts = append(texts, file.Name)
		}
		if text := joined(texts...); a.Status != "" && a.Status != "active" && a.Status != "final" {
			o.Request.Facts = append(o.Request.Facts, Fact{a.Label, text + " (" + strings.ToLower(Spaced(a.Status)) + ")"})
		} else {
			o.Request.Facts = append(o.Request.Facts, Fact{a.Label, text})
		}
	}
}

// results adds those that lead back to the Request and are no Task's output.
func (p *Presenter) results(ctx context.Context, o *Order, request fhir.Ref) error {
	results, steps, err := p.ResultsOf(ctx, request)
	var refs []fhir.Ref
	for _, record := range append(results, steps...) {
		is := func(a Attached) bool { return a.Ref == record.Ref.String() }
		listed := slices.ContainsFunc(o.Chain, is) ||
			slices.ContainsFunc(o.Tasks, func(t Task) bool { return slices.ContainsFunc(t.Outputs, is) })
		if !listed && record.Order != o.Order && !isBinary(record.Ref) {
			p.read[record.Ref], refs = record, append(refs, record.Ref)
		}
	}
	if err == nil {
		_, err = p.loadNamed(ctx, refs, inElements("medicationReference"))
	}
	for _, ref := range refs {
		o.Results = append(o.Results, p.summary(p.read[ref]))
	}
	return err
}
