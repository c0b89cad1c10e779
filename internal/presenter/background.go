package presenter

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// otherBackground lists what is worth showing, beside results, of all that came in a message.
var otherBackground = []string{"Consent", "Coverage", "FamilyMemberHistory", "CarePlan"}

// background gathers what has been sent about the patient: with the Request, beside it in a message, and with the Task since.
func (p *Presenter) background(ctx context.Context, o *Order) error {
	if err := p.load(ctx, slices.DeleteFunc(slices.Clone(o.stored.Enclosed), isBinary)...); err != nil {
		return err
	}
	if _, err := p.loadNamed(ctx, o.stored.Enclosed, inElements("medicationReference")); err != nil {
		return err
	}
	add := func(a Attached) {
		if a.Ref == "" || !slices.ContainsFunc(o.Background, func(have Attached) bool { return have.Ref == a.Ref }) {
			o.Background = append(o.Background, a)
		}
	}
	for _, request := range o.requests {
		for _, path := range []string{"supportingInfo", "supportingInformation", "allergyIntolerance", "reasonReference", "insurance"} {
			for _, reference := range request.Resource.All(path) {
				add(p.referred(request, reference))
			}
		}
		if listed := files(request, "", request.Resource.All("payload.contentAttachment")...); listed != nil {
			add(Attached{Label: KindName("Binary"), Files: listed})
		}
	}
	for _, ref := range o.stored.Enclosed {
		if record := p.read[ref]; record != nil && (result.CanBePart(ref.Type) || slices.Contains(otherBackground, ref.Type)) {
			add(p.summary(record))
		}
	}
	if current := o.Current(); current != nil {
		for _, input := range current.Inputs {
			add(input)
		}
	}
	slices.SortStableFunc(o.Background, func(a, b Attached) int {
		return cmp.Or(rankIf(a.Alert)-rankIf(b.Alert), rankIf(len(a.Files) > 0)-rankIf(len(b.Files) > 0), cmp.Compare(a.Label, b.Label))
	})
	return nil
}

// rankIf sorts those for which something holds first.
func rankIf(holds bool) int {
	if holds {
		return 0
	}
	return 1
}

// Alerts returns the allergies and flags that whoever does the work must not miss.
func (o *Order) Alerts() []Attached {
	return slices.DeleteFunc(slices.Clone(o.Background), func(a Attached) bool { return !a.Alert })
}

// subject returns the Reference to whom the order is for, and the resource that has it. Both are nil if it names nobody.
func (p *Presenter) subject(o *Order) (*store.Record, *fhir.Element) {
	_, task, _ := fhir.SplitLiteral(o.Task)
	for _, record := range append(slices.Clone(o.requests), p.read[task]) {
		if record != nil && record.Resource.About() != nil {
			return record, record.Resource.About()
		}
	}
	return nil, nil
}

// contact says how to reach the order's patient.
func (p *Presenter) contact(o *Order) []Fact {
	holder, reference := p.subject(o)
	if holder == nil {
		return nil
	}
	patient := p.target(holder, reference)
	for _, survivor := range o.stored.Survivors { // The record that has replaced it is the one that is kept up.
		patient = cmp.Or(p.read[survivor], patient)
	}
	if patient == nil || patient.Resource.Type() != "Patient" {
		return nil
	}
	r := patient.Resource
	facts := telecom(r.Element)
	for _, a := range inUse(r.All("address")) {
		facts = append(facts, Fact{"Address", address(a)})
	}
	facts = append(
		facts,
		Fact{"Sex", Spaced(r.Get("gender").String())},
		Fact{"Language", fhir.Plain(fhir.List(r.All("communication.language")...))},
	)
	for _, other := range r.All("contact") {
		texts := []string{fhir.Plain(other.Get("name")), wordsOnly(other.First("relationship"))}
		for _, way := range telecom(other) {
			texts = append(texts, way.Text)
		}
		facts = append(facts, Fact{"Other contact", joined(texts...)})
	}
	return filled(facts...)
}

// telecom lists the telephone numbers and addresses of a person or an organization.
func telecom(of *fhir.Element) (facts []Fact) {
	labels := map[string]string{"email": "Email", "fax": "Fax", "sms": "Text message", "url": "Web", "pager": "Pager", "other": "Contact"}
	for _, way := range inUse(of.All("telecom")) {
		text := way.Get("value").String()
		if use := way.Get("use").String(); use != "" && text != "" {
			text += " (" + use + ")"
		}
		facts = append(facts, Fact{cmp.Or(labels[way.Get("system").String()], "Phone"), text})
	}
	return filled(facts...)
}

func inUse(values []*fhir.Element) []*fhir.Element {
	return slices.DeleteFunc(values, func(value *fhir.Element) bool { return value.Get("use").String() == "old" })
}

func address(a *fhir.Element) string {
	return cmp.Or(
		a.Get("text").String(),
		joined(fhir.Plain(a.Get("line")), a.Get("city").String(), a.Get("state").String(), a.Get("postalCode").String()),
	)
}

func joined(texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, isEmpty), ", ")
}

func isEmpty(text string) bool { return text == "" }

// CanBeReached reports whether the order gives a quick way to reach the patient.
func (o *Order) CanBeReached() bool {
	return slices.ContainsFunc(o.Contact, func(f Fact) bool { return !slices.Contains([]string{"Address", "Sex", "Language"}, f.Label) })
}
