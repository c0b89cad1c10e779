package exchange

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/order"
)

// termsOf returns a resource without what is the other side's to change, and without what is checked apart: its status and identifiers.
func termsOf(resource *fhir.Resource) *fhir.Resource {
	terms := resource.Clone()
	paths := []string{"status", "statusReason", "identifier"}
	if request, ok := fhir.AsRequest(terms); ok {
		paths = append(paths, request.Facts.Performers...)
	}
	if terms.Type() == "Task" {
		paths = append(paths, "owner", "businessStatus", "executionPeriod", "output")
		terms.SetExtension(order.ExtensionTriage, "valueCode", nil)
	}
	for _, path := range paths {
		if name, member, nested := strings.Cut(path, "."); nested {
			terms.Set(name, terms.Get(name).With(member, nil))
		} else {
			terms.Set(name, nil).Set("_"+name, nil)
		}
	}
	return terms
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

// compareTerms compares all that we have sent of a copy, apart from its status.
func (c *copyState) compareTerms(server meaning.Server, have, want *fhir.Resource) (d difference) {
	got, sent := termsOf(have), termsOf(want)
	for _, name := range meaning.Elements(got, sent) {
		switch {
		case meaning.Identical(got, sent, name):
		case c.isSuperseded(have, name) && !meaning.Restates(got, sent, name):
			d.add(name, true)
		case !server.Shows(got, sent, name):
			d.add(name, c.Unchecked || name == "note" || name == "input") // To add to those overwrites nothing.
		}
	}
	return d
}

// compareRequest compares the fulfiller's copy of a Request. One that has ended there moves the order itself.
func (c *copyState) compareRequest(server meaning.Server, have, want fhir.Request) (d difference) {
	if want.State() != fhir.RequestRevoked && want.State() != fhir.RequestEnteredInError && have.State() != fhir.RequestRevoked {
		d = c.compareTerms(server, have.Resource, want.Resource)
	}
	if have.State() != want.State() && !have.State().Ended() && want.State() != fhir.RequestCompleted {
		// A hold may be the fulfiller's own, so only a person lifts it.
		d.add("status", want.State() != fhir.RequestActive || (c.Unchecked && have.State() != fhir.RequestOnHold))
	}
	return d
}

// compareResult compares the placer's copy of a result.
func (c *copyState) compareResult(server meaning.Server, have, want *fhir.Resource) difference {
	d := c.compareTerms(server, have, want)
	if have.Status() != want.Status() {
		d.add("status", c.Unchecked || c.isSuperseded(have, "status"))
	}
	return d
}
