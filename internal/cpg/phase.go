// Package cpg is the activity flow of HL7's Clinical Practice Guidelines guide:
// from a definition to a proposal, a plan, an order and an event. It does no I/O.
package cpg

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Phase is a step of the flow that a Request leads to. Its name ends those of its two operations.
type Phase string

// The phases after the proposal.
const (
	Plan    Phase = "plan"
	Order   Phase = "order"
	Perform Phase = "perform"
)

// Phases lists them in order.
var Phases = []Phase{Plan, Order, Perform}

// Prepare names the operation that drafts the phase.
func (p Phase) Prepare() string { return "prepare-" + string(p) }

// Initiate names the operation that commits it.
func (p Phase) Initiate() string { return "initiate-" + string(p) }

// CheckFrom refuses a Request from which the phase cannot be reached now.
func (p Phase) CheckFrom(from fhir.Request) error {
	earlier := []string{"proposal", "plan"}[:min(slices.Index(Phases, p)+1, 2)]
	switch intent := from.Intent(); {
	case !slices.Contains(earlier, intent) && (p != Perform || !from.Authorises()):
		if intent == "" {
			intent = "order, as it has no extension " + fhir.ExtensionIntent
		}
		if p == Perform {
			earlier = append(earlier, "order")
		}
		return fhir.Errorf(fhir.Conflict, "The intent of %s is %s. To %s it, that must be one of %v.", from.Ref(), intent, p, earlier).At(from.Type() + ".intent")
	case from.State() != fhir.RequestActive:
		active, _ := from.Facts.Code(fhir.RequestActive)
		return fhir.Errorf(fhir.Conflict, "%s is %s. To %s it, it must be %s.", from.Ref(), from.Status(), p, active).At(from.Type() + ".status")
	case p == Perform && from.DoNotPerform():
		return fhir.Errorf(fhir.Conflict, "%s says doNotPerform, so it has no event.", from.Ref()).At(from.Type() + ".doNotPerform")
	case p != Perform && !fhir.HasElement(from.Type(), "basedOn"):
		return fhir.Errorf(fhir.Invalid, "A %s has no basedOn in R4, so one phase could not name the last. Create the order itself.", from.Type())
	default:
		return nil
	}
}

// Draft returns the unsaved plan or order that follows a Request.
func (p Phase) Draft(from fhir.Request) (*fhir.Resource, error) {
	if err := p.CheckFrom(from); err != nil {
		return nil, err
	}
	next := fhir.Request{Resource: from.Clone(), Facts: from.Facts}
	// These say which resource the last phase is, and what became of it.
	for _, name := range []string{"id", "text", "identifier", "authoredOn", "lastModified", "relevantHistory", "eventHistory", "output", from.Facts.Replaces} {
		next.Set(name, nil).Set("_"+name, nil)
	}
	next.Set("meta", fhir.Object(fhir.Field("profile", from.Get("meta").Get("profile").Clone()), fhir.Field("security", from.Get("meta").Get("security").Clone())))
	next.SetStatusReason(nil)
	next.SetState(fhir.RequestDraft)
	next.SetIntent(string(p))
	return next.Put("basedOn", from.Ref().Element()), nil
}

// CheckRequest refuses a plan or an order that does not follow from the Request that it is based on.
func (p Phase) CheckRequest(from, next fhir.Request) error {
	switch {
	case next.State() != fhir.RequestDraft && next.State() != fhir.RequestActive:
		active, _ := next.Facts.Code(fhir.RequestActive)
		return fhir.Errorf(fhir.Conflict, "The %s is %s; it must be draft or %s.", p, next.Status(), active).At(next.Type() + ".status")
	case next.Intent() != string(p):
		return fhir.Errorf(fhir.Conflict, "The intent is %s; it must be %s.", fhir.Quote(next.Intent()), p).At(next.Type() + ".intent")
	case next.DoNotPerform() != from.DoNotPerform():
		return fhir.Errorf(fhir.Conflict, "doNotPerform must be as in %s.", from.Ref()).At(next.Type() + ".doNotPerform")
	default:
		return p.CheckFrom(from)
	}
}

// CheckEvent refuses an event that cannot begin the performing of a Request.
func CheckEvent(from fhir.Request, event *fhir.Resource) error {
	if err := Perform.CheckFrom(from); err != nil {
		return err
	}
	if _, err := eventOf(from, event.Type()); err != nil {
		return err
	}
	first, state := firstStatus(event.Type()), event.EventState()
	// Some types have no status for work that is not over.
	if state == fhir.EventPreparation || state == fhir.EventInProgress || (first == fhir.EventCompleted && (state == first || state == fhir.EventNotDone)) {
		return nil
	}
	return fhir.Errorf(fhir.Conflict, "The %s is %s; it must be in preparation or in progress. To record one that is over, POST it.",
		event.Type(), fhir.Quote(event.Status())).At(event.Type() + ".status")
}

// Counts reports whether an event is one of the fulfilments that a Request allows. A
// prescription is fulfilled by whole dispenses, however often it is given or noted.
func Counts(request fhir.Request, event *fhir.Resource) bool {
	if _, err := eventOf(request, event.Type()); err != nil {
		return false
	}
	return request.Type() != "MedicationRequest" || event.Type() == "Immunization" || (event.Type() == "MedicationDispense" && !event.PartialFill())
}
