package console

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// systemLocalPatient, with a party's id, is the system of a patient's number that was typed with none.
const systemLocalPatient = "urn:orderloop:patient:"

var placePage = page{Title: "New order"}

func (v *visit) placePage() error { return v.render(http.StatusOK, "place", placePage) }

func (v *visit) place() error {
	entries, err := v.placing()
	var results []interaction.Result
	if err == nil {
		results, err = v.submit(entries...)
	}
	if err != nil {
		return v.retry("place", placePage, err)
	}
	return v.toOrder(results[len(results)-1].Resource.Resources()[0], order.Fulfill)
}

func (v *visit) placing() ([]interaction.Interaction, error) {
	if v.isOperator() && v.field("as") == "" {
		return nil, errEmpty("Placer")
	}
	fulfill := interaction.Interaction{Kind: interaction.Operate, Operation: string(order.Fulfill), Resource: fhir.New("Parameters")}
	switch performer := v.field("performer"); performer {
	case "":
		return nil, errEmpty("Fulfiller")
	case "*" + string(order.OpenOffer), "*" + string(order.Broker):
		fulfill.Resource.Add("parameter", parameter("mode", "valueCode", fhir.Text(performer[1:])))
	default:
		fulfill.Resource.Add("parameter", parameter("performer", "valueReference", fhir.Reference("Organization/"+performer)))
	}
	if existing := v.field("request"); existing != "" {
		fulfill.Resource.Add("parameter", parameter("request", "valueReference", fhir.Reference(existing)))
		return []interaction.Interaction{fulfill}, nil
	}
	subject, entries, err := v.patient()
	if err != nil {
		return nil, err
	}
	request, err := v.request(subject)
	fulfill.Resource.Add("parameter", parameter("request", "resource", request.Value()))
	return append(entries, fulfill), err
}

func (v *visit) request(subject *fhir.Element) (*fhir.Resource, error) {
	facts, known := fhir.RequestTypeNamed(v.field("type"))
	if !known || len(facts.Service) == 0 {
		return nil, errEmpty("Kind")
	}
	if v.field("service") == "" {
		return nil, errEmpty("What is ordered")
	}
	service := fhir.TextConcept(v.field("service"))
	if code := v.field("code"); code != "" {
		service = fhir.Coding{System: v.field("system"), Code: code}.Concept(v.field("service"))
	}
	request := fhir.New(facts.Name).Set("status", fhir.Text("active")).Set("intent", fhir.Text("order")).Set("priority", fhir.Text(v.field("priority"))).
		Set(facts.Service[0], service).Set(facts.Subject, subject).Set(facts.Requester, fhir.Reference("Organization/"+string(v.actor().Party))).
		Add("reasonCode", fhir.TextConcept(v.field("indication"))).Add("note", fhir.Object(fhir.Field("text", fhir.Text(v.field("note")))))
	if by := v.field("by"); by != "" && facts.Occurrence == "" {
		return nil, fhir.Errorf(fhir.Invalid, "A prescription has no date by which it is needed. Clear that field, and set the priority.")
	}
	if by, given := fhir.ParseSpan(v.field("by"), v.Store.Zone()); given && by.High.Before(v.presenter.Now) {
		return nil, fhir.Errorf(fhir.Invalid, "The date by which it is needed has passed. Check the year, or clear that field.")
	}
	return request.Set(facts.Occurrence+"Period", fhir.Object(fhir.Field("end", fhir.Text(v.field("by"))))), nil
}

// patient returns the Reference to the patient on the form, and the entry that creates one who is new.
func (v *visit) patient() (*fhir.Element, []interaction.Interaction, error) {
	const fullURL = "urn:uuid:00000000-0000-4000-8000-000000000000"
	number, family, born := v.field("number"), v.field("family"), v.field("born")
	if family == "" {
		return nil, nil, errEmpty("Family name")
	}
	patient := fhir.New("Patient").Set("birthDate", fhir.Text(born)).
		Add("name", fhir.Object(fhir.Field("family", fhir.Text(family)), fhir.Field("given", fhir.List(fhir.Text(v.field("given"))))))
	create := interaction.Interaction{Kind: interaction.Create, Type: "Patient", FullURL: fullURL, Resource: patient}
	if number == "" {
		return fhir.Reference(fullURL), []interaction.Interaction{create}, nil
	}
	known, err := v.presenter.PatientsNumbered(v.ctx, v.actor().Party, number)
	switch {
	case err != nil:
		return nil, nil, err
	case len(known) > 1:
		return nil, nil, fhir.Errorf(fhir.Conflict, "%d of your patients have the number %s. Place this order from your own system.", len(known), fhir.Quote(number))
	case len(known) == 0:
		id := fhir.Identifier{System: systemLocalPatient + string(v.actor().Party), Value: number}
		patient.Add("identifier", id.Element())
		create.IfNoneExist = url.Values{"identifier": {id.System + "|" + search.Escape(number)}}.Encode()
		return fhir.Reference(fullURL), []interaction.Interaction{create}, nil
	}
	// A slip of one digit must not order for somebody else.
	name, birthDate := fhir.Plain(known[0].Get("name")), known[0].Get("birthDate").String()
	if !goesBy(known[0], family, v.field("given")) || cmp.Or(born, birthDate) != cmp.Or(birthDate, born) {
		return nil, nil, fhir.Errorf(fhir.Conflict, "The number %s belongs to %s, born %s. Check the number, the name and the date of birth.",
			fhir.Quote(number), name, cmp.Or(birthDate, "on an unknown date"))
	}
	return known[0].Ref().Element(), nil, nil
}

// goesBy reports whether one of a patient's names has each of the words that were typed, whole.
func goesBy(patient *fhir.Resource, family, given string) bool {
	words := func(text string) []string {
		return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == '-' })
	}
	return slices.ContainsFunc(patient.All("name"), func(name *fhir.Element) bool {
		var have []string
		for _, part := range slices.Concat(name.All("text"), name.All("family"), name.All("given")) {
			have = append(have, words(part.String())...)
		}
		if name.Get("given") == nil && name.Get("text") == nil { // There is no given name to compare with.
			have = append(have, words(given)...)
		}
		return !slices.ContainsFunc(words(family+" "+given), func(word string) bool { return !slices.Contains(have, word) })
	})
}
