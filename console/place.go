package console

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/search"
)

type placeData struct {
	// Patient is set once one has been picked, and Open holds the orders that are open for them.
	Patient *presenter.PatientRecord
	Open    []presenter.Row
	// Found holds the patients that match a search, and MoreFound is set if there are further ones.
	Found     []presenter.PatientRecord
	MoreFound bool
	// Namesakes holds the records that a new patient may have already, and Duplicates the open orders for what is being ordered.
	Namesakes  []presenter.PatientRecord
	Duplicates []presenter.Row

	Providers    []presenter.Provider
	CatalogueCut bool
	Clinicians   []presenter.Clinician
}

func (v *visit) loadPlace() (data *placeData, err error) {
	data = &placeData{}
	if v.field("request") != "" {
		return data, nil
	}
	if data.Providers, data.CatalogueCut, err = v.presenter.Catalogue(v.ctx); err != nil {
		return nil, err
	}
	if data.Clinicians, err = v.presenter.Clinicians(v.ctx, v.actor().Party); err != nil {
		return nil, err
	}
	if id := v.field("patient"); id != "" && id != newPatient {
		patient, err := v.presenter.PatientRecord(v.ctx, v.actor().Party, id)
		if err != nil {
			return nil, err
		}
		return data, v.pick(data, patient)
	}
	return data, nil
}

func (v *visit) placePage() error {
	const mostFound = 20
	data, err := v.loadPlace()
	if err != nil {
		return err
	}
	p := page{Title: "New order", Data: data}
	if typed := v.field("find"); typed != "" {
		if data.Found, data.MoreFound, err = v.presenter.FindPatients(v.ctx, v.actor().Party, typed, mostFound); err != nil {
			return v.retry("place", p, err)
		}
	}
	return v.render(http.StatusOK, "place", p)
}

func (v *visit) place() error {
	data, err := v.loadPlace()
	if err != nil {
		return err
	}
	if v.field("key") == "" { // Without one, nothing tells a second order from a second click.
		v.c.Request.Form.Set("key", uuid.NewString())
	}
	results, err := v.submitForm(func() ([]interaction.Interaction, error) { return v.placing(data) })
	if err != nil {
		return v.retry("place", page{Title: "New order", Data: data}, err)
	}
	placed := slices.DeleteFunc(results, func(r interaction.Result) bool { return r.Resource == nil || r.Resource.Type() != "Bundle" })
	request := placed[0].Resource.Resources()[0]
	if patient, local := v.base().Local(request.About()); local && len(placed) > 1 {
		return v.redirect("/console/patients/" + patient.ID + "?done=" + string(order.Fulfill)) // That page shows them all.
	}
	return v.toOrder(request, order.Fulfill)
}

// placing returns one transaction for all that the form says, which ends with a $fulfill for each thing that is ordered.
func (v *visit) placing(data *placeData) ([]interaction.Interaction, error) {
	if v.isOperator() && v.field("as") == "" {
		return nil, errEmpty("Order for")
	}
	if existing := v.field("request"); existing != "" {
		to, err := v.destination()
		return []interaction.Interaction{fulfillEntry(parameter("request", "valueReference", fhir.Reference(existing)), to)}, err
	}
	subject, entries, err := v.subject(data)
	if err != nil {
		return nil, err
	}
	wanted, err := v.wanted(data.Providers)
	if err != nil {
		return nil, err
	}
	letters, supporting, err := v.documents("letters", subject)
	if err != nil {
		return nil, err
	}
	requester, clinician := v.requester(data.Clinicians)
	shared := requestParts{subject: subject, requester: requester, supporting: supporting}
	if len(wanted) > 1 {
		shared.group = fhir.Identifier{System: fhir.SystemURI, Value: uuid.New().URN()}.Element()
	}
	entries = slices.Concat(entries, clinician, letters)
	for _, w := range wanted {
		request, err := v.requestFor(w, shared)
		if err != nil {
			return nil, err
		}
		entries = append(entries, fulfillEntry(parameter("request", "resource", request.Value()), w.to))
	}
	return entries, v.checkDuplicates(data, wanted)
}

func fulfillEntry(parameters ...*fhir.Element) interaction.Interaction {
	return interaction.Interaction{
		Kind: interaction.Operate, Operation: string(order.Fulfill), Resource: fhir.New("Parameters").Add("parameter", parameters...),
	}
}

// requestParts is what all the Requests of one form share.
type requestParts struct {
	subject, requester, group *fhir.Element
	supporting                []*fhir.Element
}

func (v *visit) requestFor(w wantedService, shared requestParts) (*fhir.Resource, error) {
	facts, supportingElement := w.kind, "supportingInfo"
	if facts.Name == "MedicationRequest" {
		supportingElement = "supportingInformation"
	}
	request := fhir.New(facts.Name).Set("status", fhir.Text("active")).Set("intent", fhir.Text("order")).
		Set("priority", fhir.Text(v.field("priority"))).Set(facts.Group, shared.group.Clone()).
		Set("category", fhir.List(w.categories...).Clone()).
		Set(facts.Service[0], w.code.Clone()).Set(facts.Subject, shared.subject.Clone()).
		Set("authoredOn", fhir.Text(v.presenter.Now.In(v.Store.Zone()).Format(time.DateOnly))).Set(facts.Requester, shared.requester.Clone()).
		Add("performer", w.performer).Add("reasonCode", fhir.TextConcept(v.field("indication"))).
		Set(supportingElement, fhir.List(shared.supporting...).Clone()).Add("note", fhir.Object(fhir.Field("text", fhir.Text(v.field("note")))))
	switch by, valid := fhir.ParseSpan(v.field("by"), v.Store.Zone()); {
	case v.field("by") == "":
		return request, nil
	case facts.Occurrence == "":
		return nil, fhir.Errorf(fhir.Invalid, "A prescription has no date by which it is needed. Clear that field, and set the priority.")
	case !valid:
		return nil, fhir.Errorf(fhir.Invalid, "“Needed by” is %s, which is no date. Nothing was done.", fhir.Quote(v.field("by")))
	case by.High.Before(v.presenter.Now):
		return nil, fhir.Errorf(fhir.Invalid, "The date by which it is needed has passed. Check the year, or clear that field.")
	default:
		return request.Set(facts.Occurrence+"Period", fhir.Object(fhir.Field("end", fhir.Text(v.field("by"))))), nil
	}
}

// requester returns the Reference to the referring clinician, and the entry that creates one who is new. With none named, it is the party.
func (v *visit) requester(known []presenter.Clinician) (*fhir.Element, []interaction.Interaction) {
	name := strings.Join(strings.Fields(v.field("clinician")), " ")
	if name == "" {
		return v.actor().Party.Reference(), nil
	}
	same := slices.DeleteFunc(slices.Clone(known),
		func(c presenter.Clinician) bool { return !slices.Equal(search.Words(c.Name), search.Words(name)) })
	switch len(same) {
	case 0:
		create := createEntry(fhir.New("Practitioner").Add("name", fhir.Object(fhir.Field("text", fhir.Text(name)))), "clinician", 0)
		return fhir.Reference(create.FullURL).With("display", fhir.Text(name)), []interaction.Interaction{create}
	case 1:
		return same[0].Ref.Element().With("display", fhir.Text(same[0].Name)), nil
	default: // To choose one would be a guess.
		return fhir.Object(fhir.Field("type", fhir.Text("Practitioner")), fhir.Field("display", fhir.Text(name))), nil
	}
}

// checkDuplicates refuses to order what is on order for the patient already, until the user has ticked each such order.
func (v *visit) checkDuplicates(data *placeData, wanted []wantedService) error {
	for _, row := range data.Open {
		if slices.ContainsFunc(wanted, func(w wantedService) bool { return v.presenter.Orders(row, w.code) }) {
			data.Duplicates = append(data.Duplicates, row)
		}
	}
	for _, row := range data.Duplicates {
		if !slices.Contains(v.c.Request.Form["again"], string(row.Order)) {
			return fhir.Errorf(fhir.Conflict, "This patient already has an open order for %s, number %s. Nothing was ordered. "+
				"If another is needed, tick the box below and place it again.", presenter.Isolate(fhir.Quote(row.Service)), row.Number)
		}
	}
	return nil
}

// Ticked reports whether a value is among those that the form has sent under a name.
func (p page) Ticked(name string, value any) bool {
	return slices.Contains(p.c.Request.Form[name], text(value))
}

// Today is the site's date.
func (p page) Today() string { return p.presenter.Now.In(p.Store.Zone()).Format(time.DateOnly) }
