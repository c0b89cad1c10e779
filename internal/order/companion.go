package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// A Task may be based on several Requests, as when one tube of blood is for sodium and for potassium. They are one
// order. Its Request is always one of the most live of them, and the others are its companions. So the work goes on
// while any is active, and the order stays open until all have ended.

// Requests lists the order's Request and its companions.
func (o *Order) Requests() []Request {
	if o.Request == nil {
		return nil
	}
	return append([]Request{*o.Request}, o.Companions...)
}

func (o *Order) requestNamed(ref fhir.Ref) *Request {
	if o.Orders(ref) {
		return o.Request
	}
	if i := slices.IndexFunc(o.Companions, func(r Request) bool { return r.Ref == ref }); i >= 0 {
		return &o.Companions[i]
	}
	return nil
}

// Covers reports whether a resource is the order's Request, or one of its companions.
func (o *Order) Covers(ref fhir.Ref) bool { return o.requestNamed(ref) != nil }

// WithCompanion returns a copy of the order that covers a further Request.
func (o *Order) WithCompanion(request fhir.Request) *Order {
	more := o.clone()
	more.Companions = append(more.Companions, *RequestOf(request))
	return more
}

// SeenFrom returns a copy of the order with one of its Requests in front, for asking what may be done to that one.
func (o *Order) SeenFrom(ref fhir.Ref) *Order {
	seen := o.clone()
	seen.lead(ref)
	return seen
}

func (o *Order) lead(ref fhir.Ref) {
	if other := o.requestNamed(ref); other != nil {
		*o.Request, *other = *other, *o.Request
	}
}

// liveliness ranks the statuses of a Request.
func liveliness(status fhir.RequestStatus) int {
	return slices.Index([]fhir.RequestStatus{fhir.RequestOnHold, fhir.RequestActive}, status) + 1
}

// liveliestCompanion returns the companion that is active, or else on hold, or nil.
func (o *Order) liveliestCompanion() *Request {
	var best *Request
	for i, r := range o.Companions {
		if liveliness(r.Status) > 0 && (best == nil || liveliness(r.Status) > liveliness(best.Status)) {
			best = &o.Companions[i]
		}
	}
	return best
}

// moveOneOfSeveral changes only the Request that is in front, if another keeps the order going. It reports whether it did.
func (d *decider) moveOneOfSeveral(move RequestMove) bool {
	other := d.liveliestCompanion()
	if other == nil || move.Action == Amend || (other.Status == fhir.RequestOnHold && liveliness(move.To) > 0) {
		return false
	}
	d.changeRequest(move.To, d.callersCause())
	if d.lead(other.Ref); d.suspended() && !d.was.suspended() {
		d.suspendWork()
	}
	return true
}
