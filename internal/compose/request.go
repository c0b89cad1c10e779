package compose

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// NextRequest makes the version of a Request that a change leaves, and returns the reason for its Provenance.
func NextRequest(stored *fhir.Resource, e order.RequestChanged, sent Sent, given *fhir.Element) (*fhir.Resource, *fhir.Element) {
	if !e.Principal {
		sent = Sent{}
	}
	next, _ := fhir.AsRequest(stored.Clone())
	switch {
	case sent.Resource != nil:
		next.Resource = sent.Resource
	case e.Action == order.Resume:
		next.SetStatusReason(nil)
	case next.State() != e.Status:
		next.SetStatusReason(Reason(e.Reason, given))
	}
	next.SetState(e.Status)
	if fhir.HasElement(next.Type(), "note") {
		next.Add("note", sent.Notes...)
	} else {
		given = withNotes(given, sent.Notes)
	}
	for _, id := range fhir.ContainedIDs(fhir.List(next.Members()...)) {
		if member, ok := fhir.AsRequest(next.Contained(id)); ok && member.FollowsGroup() {
			FollowGroup(member, e.Status)
		}
	}
	return next.Resource, given
}

// withNotes keeps, in the reason, the notes on a type of Request that has no place for them.
func withNotes(reason *fhir.Element, notes []*fhir.Element) *fhir.Element {
	for _, note := range notes {
		text := note.Get("text").String()
		if earlier := reason.Get("text").String(); earlier != "" {
			text = earlier + "\n" + text
		}
		reason = reason.With("text", fhir.Text(text))
	}
	return reason
}

// FollowGroup gives a member its group's status, and reports whether that changed it.
func FollowGroup(member fhir.Request, status fhir.RequestStatus) bool {
	before := member.Status()
	if !member.State().Ended() || status == fhir.RequestEnteredInError {
		member.SetState(status)
	}
	return member.Status() != before
}

// OrderFromProposal turns a copy of a proposal into the placer's own order.
func OrderFromProposal(request fhir.Request, proposal fhir.Ref, original fhir.Request, placer order.PartyID, now time.Time) {
	for _, name := range []string{"meta", "text", "identifier", "relevantHistory", "eventHistory", "recorder", "basedOn", request.Facts.Replaces, request.Facts.Group} {
		request.Set(name, nil)
	}
	request.SetIntent("order")
	set := func(name string, values ...*fhir.Element) {
		_, targets := fhir.Describe(request.Type(), name)
		for _, value := range values {
			if kind := original.TargetType(value); value != nil && fhir.HasElement(request.Type(), name) && (targets == nil || kind == "" || slices.Contains(targets, kind)) {
				if value = request.Borrow(original.Resource, value); fhir.Repeats(request.Type(), name) {
					value = fhir.List(value)
				}
				request.Set(name, value)
				return
			}
		}
	}
	set(request.Facts.Subject, original.Subject())
	request.Set(request.Facts.Requester, nil)
	set(request.Facts.Requester, original.Get(original.Facts.Requester), placer.Reference())
	set(request.Facts.Group, original.Get(original.Facts.Group))
	set("basedOn", proposal.Element())
	set(request.Facts.Replaces, original.Ref().Element())
	if fhir.HasElement(request.Type(), "authoredOn") {
		request.Set("authoredOn", fhir.Instant(now))
	}
}
