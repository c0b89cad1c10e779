package console

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
)

// operation turns a filled form into the operation of the same name, leaving out the fields that the caller deals with.
func (v *visit) operation(d *actionData, except ...string) interaction.Interaction {
	call := operationOn(d.On.Ref, d.Action)
	for _, in := range d.Inputs {
		switch value := v.field(in.Name); {
		case value == "" || in.Kind == filesInput || slices.Contains(except, in.Name):
		case in.Kind == tickInput:
			call.Resource.Add("parameter", parameter(in.Name, "valueBoolean", fhir.Boolean(true)))
		case in.Kind == alternativeInput:
			call.Resource.Add("parameter", parameter(in.Name, "valueReference", fhir.Reference(value)))
		case in.Kind == partyInput:
			call.Resource.Add("parameter", parameter(in.Name, "valueReference", fhir.Reference("Organization/"+value)))
		case in.Name == "service":
			call.Resource.Add("parameter", parameter("output", "resource", v.presenter.Proposal(d.Order, value).Value()))
		default:
			call.Resource.Add("parameter", parameter(in.Name, "valueString", fhir.Text(value)))
		}
	}
	if d.ClosesLoop() { // A form that does not say what it showed has shown nothing.
		call.Resource.Add("parameter", parameter("seen", "valueString", fhir.Text(cmp.Or(v.field("seen"), "0"))))
	}
	call.IfMatch = v.versionSeen()
	return call
}

// versionSeen is the version that a form was opened at.
func (v *visit) versionSeen() string { return cmp.Or(v.field("version"), "0") }

func operationOn(target string, action order.Action, parameters ...*fhir.Element) interaction.Interaction {
	_, ref, _ := fhir.SplitLiteral(target)
	return interaction.Interaction{
		Kind:      interaction.Operate,
		Type:      ref.Type,
		ID:        ref.ID,
		Operation: string(action),
		Resource:  fhir.New("Parameters").Add("parameter", parameters...),
	}
}

// writeBack stores a changed copy of the form's target, unless that has changed meanwhile.
func (v *visit) writeBack(changed *fhir.Resource) interaction.Interaction {
	return interaction.Interaction{
		Kind:     interaction.Update,
		Type:     changed.Type(),
		ID:       changed.ID(),
		Resource: changed,
		IfMatch:  v.versionSeen(),
	}
}

func parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	if value == nil {
		return nil
	}
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value))
}

// triage is $progress with the fulfiller's own priority.
func (v *visit) triage(d *actionData) ([]interaction.Interaction, error) {
	call := v.operation(d)
	call.Operation = string(order.Progress)
	return []interaction.Interaction{call}, nil
}

func (v *visit) amend(d *actionData) ([]interaction.Interaction, error) {
	if v.blank(d.Inputs...) {
		return nil, fhir.Errorf(fhir.Invalid, "Say what is to change. Nothing was done.")
	}
	return []interaction.Interaction{v.operation(d)}, nil
}

// cancelOrder ends all of the order: it revokes each of its Requests or, if they are elsewhere, cancels each of its Tasks.
func (v *visit) cancelOrder(d *actionData) ([]interaction.Interaction, error) {
	call, ending := v.operation(d, inError.Name), order.Revoke
	if d.Action == order.Revoke && !v.blank(inError) {
		call.Operation, ending = string(order.EnterInError), order.EnterInError
	}
	entries, reason := []interaction.Interaction{call}, parameter("reason", "valueString", fhir.Text(v.field("reason")))
	for _, request := range d.Requests() {
		if ref := request.Ref().String(); ref != d.On.Ref {
			entries = append(entries, operationOn(ref, ending, reason.Clone()))
		}
	}
	for _, t := range d.Tasks {
		if d.Request == nil && t.Ref != d.On.Ref && t.Kind == d.On.Kind && t.Offers(order.RequestCancel) {
			entries = append(entries, operationOn(t.Ref, order.RequestCancel, reason.Clone()))
		}
	}
	return entries, nil
}

// giveInformation is $provide-information. Its files become inputs of the Task, so they go along if the order is sent elsewhere.
func (v *visit) giveInformation(d *actionData) ([]interaction.Interaction, error) {
	if v.blank(d.Inputs...) {
		return nil, errWordsOrFile()
	}
	entries, attachments, err := v.attachments(attach.Name)
	call := v.operation(d)
	for _, attachment := range attachments {
		call.Resource.Add("parameter", parameter("input", "resource", v.documentFor(d, attachment).Value()))
	}
	if v.blank(note) {
		call.Resource.Add("parameter", parameter("note", "valueString", fhir.Text("See the attached files.")))
	}
	return append(entries, call), err
}

// documentFor is a DocumentReference about the order's patient.
func (v *visit) documentFor(d *actionData, attachment *fhir.Element) *fhir.Resource {
	document := v.document(attachment)
	return document.Set("subject", v.presenter.Subject(d.Order, document))
}

func errWordsOrFile() error {
	return fhir.Errorf(fhir.Invalid, "Write something, or attach a file. Nothing was done.")
}
