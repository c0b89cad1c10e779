package exchange

import (
	"maps"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
)

// termPrefixes start the names of the elements that say what is to be done, or what was found.
// A partner may store the others in its own way, or not at all.
var termPrefixes = []string{
	"priority", "doNotPerform", "code", "medication", "item", "orderDetail", "bodySite", "quantity", "dosageInstruction", "occurrence",
	"oralDiet", "supplement", "enteralFormula", "lensSpecification", "description", "value", "conclusion", "interpretation",
}

// difference names the elements in which the partner's copy is not as we last sent it.
type difference struct {
	// undone holds those that it stored wrongly or has set back, which are ours to put right.
	undone []string
	// changed holds those that it may have changed on purpose, such as a pharmacist's dose. They are never overwritten.
	changed []string
}

func (d difference) all() []string {
	return slices.Sorted(slices.Values(slices.Concat(d.undone, d.changed)))
}

func (d *difference) add(name string, undone bool) {
	if undone {
		d.undone = append(d.undone, name)
	} else {
		d.changed = append(d.changed, name)
	}
}

// compareTerms compares the terms of a copy, and whatever else we have amended there, apart from its status.
func (c *copyState) compareTerms(have, want *fhir.Resource) (d difference) {
	names := slices.DeleteFunc(want.Names(), func(name string) bool {
		return !slices.ContainsFunc(termPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
	})
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(names, maps.Keys(c.Superseded))))) {
		switch {
		case name == "status" || have.SameAs(want, name):
		case c.isSuperseded(have, name):
			d.add(name, true)
		case !agrees(have, want, name):
			d.add(name, c.Unchecked || name == "note" || name == "input") // To add to those overwrites nothing.
		}
	}
	return d
}

// agrees reports whether an element of the partner's version means what ours does.
func agrees(have, want *fhir.Resource, name string) bool {
	got, sent := have.Get(name), want.Get(name)
	switch {
	case name == "note": // A server may name the author in its own way.
		return fhirclient.Shows(fhir.List(have.All("note.text")...), fhir.List(want.All("note.text")...))
	case got == nil && (sent.String() == "routine" || sent.String() == "false" || (name == "code" && want.Type() == "Task")):
		return true // Leaving it out says the same.
	default:
		return fhirclient.Means(got, sent)
	}
}

// compareRequest compares the fulfiller's copy of a Request. One that has ended there moves the order itself.
func (c *copyState) compareRequest(have, want fhir.Request) (d difference) {
	if want.State() != fhir.RequestRevoked && want.State() != fhir.RequestEnteredInError && have.State() != fhir.RequestRevoked {
		d = c.compareTerms(have.Resource, want.Resource)
	}
	if have.State() != want.State() && !have.State().Ended() && want.State() != fhir.RequestCompleted {
		// A hold may be the fulfiller's own, so only a person lifts it.
		d.add("status", want.State() != fhir.RequestActive || (c.Unchecked && have.State() != fhir.RequestOnHold))
	}
	return d
}

// compareResult compares the placer's copy of a result.
func (c *copyState) compareResult(have, want *fhir.Resource) difference {
	d := c.compareTerms(have, want)
	if have.Status() != want.Status() {
		d.add("status", c.Unchecked || c.isSuperseded(have, "status"))
	}
	return d
}

// overlay gives the partner's version the named elements of ours. It keeps the rest, and the notes that the partner has added.
func (c *copyState) overlay(theirs, ours *fhir.Resource, names []string) {
	for _, name := range names {
		notes := c.partnersNotes(theirs)
		theirs.Replace(name, ours, ours.Get(name))
		switch theirs.Take(ours, name); name {
		case "note":
			theirs.Add("note", notes...)
		case "status":
			theirs.Take(ours, "statusReason")
		}
	}
}

// amended returns the partner's version of a Request with our changes to the named elements, and to those that have no Digest.
func (c *copyState) amended(theirs, ours *fhir.Resource, names []string) *fhir.Resource {
	next := theirs.Clone()
	c.overlay(next, ours, names)
	for _, name := range ours.Names() {
		if ours.Get("_"+name) != nil && ours.Get(name).Equal(next.Get(name)) {
			next.Take(ours, name)
		}
	}
	next.Take(ours, "text")
	meta := ours.Get("meta")
	tags := slices.Concat(meta.All("tag"), fhir.Missing(theirs.All("meta.tag"), meta.All("tag")))
	next.Set("meta", meta.With("tag", fhir.List(tags...))).AddNew("identifier", ours.All("identifier")...)
	contained := next.All("contained")
	for i, held := range contained {
		if own := ours.Contained(held.Get("id").String()); own != nil {
			contained[i] = own.Element
		}
	}
	return next.Set("contained", fhir.List(contained...))
}
