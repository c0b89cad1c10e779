// Package order holds the rules of an order: who may do what, and what follows.
//
// It does no I/O and reads no clock. Decide takes an order and a command, and
// returns the order as it then is together with the effects to be written.
package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// ID identifies an order. The server makes it, so it says nothing about a patient.
type ID string

// Order is a Request with all of its Tasks, as far as the rules need to know them.
type Order struct {
	ID     ID      `json:"id"`
	Placer PartyID `json:"placer"`
	// Request is nil for a free-standing Task, and for a Request that is not on this server.
	Request *Request `json:"request,omitempty"`
	Tasks   []Task   `json:"tasks"`
	// LoopClosed is the order's own record that the placer has seen it through.
	// A VisionPrescription has no status that could say so.
	LoopClosed bool `json:"loopClosed,omitempty"`
	// Deceased is set while the patient is known to have died.
	Deceased bool `json:"deceased,omitempty"`
	// Companions holds the further Requests of a Task that is based on several.
	Companions []Request `json:"companions,omitempty"`
	// Expired is set once the Request's validity has run out with work left.
	Expired bool `json:"expired,omitempty"`
	// Amendments and Merges count things that fulfillers are told of each time.
	Amendments int `json:"amendments,omitempty"`
	Merges     int `json:"merges,omitempty"`
	// Unread holds the messages that wait to be read. It is replaced, never changed in place.
	Unread []Unread `json:"unread,omitempty"`
	// Addressees holds those who have had a message, and so may reply. It too is never changed in place.
	Addressees []Addressee `json:"addressees,omitempty"`
	// Rounds counts the times that the placer has asked for the work.
	Rounds int `json:"rounds"`
}

// Request is what the rules know of an order's Request.
type Request struct {
	Ref    fhir.Ref           `json:"ref"`
	Status fhir.RequestStatus `json:"status"`
	// Unfulfillable says why the Request cannot be fulfilled whatever its status, or is empty.
	Unfulfillable string `json:"bar,omitempty"`
	// Fulfilments is how many times it may be fulfilled, refills and repeats included.
	Fulfilments int `json:"fulfilments"`
}

// RequestOf extracts what the rules need from a Request.
func RequestOf(request fhir.Request) *Request {
	known := &Request{Ref: request.Ref(), Status: request.State(), Fulfilments: request.Fulfilments()}
	switch intent := request.Intent(); {
	case request.DoNotPerform():
		known.Unfulfillable = "it says doNotPerform"
	case intent == "proposal" || intent == "plan":
		known.Unfulfillable = "its intent is " + intent + "; make an order from it with $prepare-order, or send one with intent order"
	case intent == "option":
		known.Unfulfillable = "its intent is option; fulfil the RequestGroup that it belongs to"
	case !request.Authorises():
		known.Unfulfillable = "its intent is " + intent + ", and only an order can be fulfilled"
	}
	return known
}

// Unordered views a Request that is only stored as an order with no Tasks, so
// that its placer's actions follow the same rules.
func Unordered(placer PartyID, request fhir.Request) *Order {
	return &Order{Placer: placer, Request: RequestOf(request)}
}

// Amended returns a copy of the order that knows the Request as it now reads.
// A Request that it knew already keeps its status, which only Decide changes.
func (o *Order) Amended(request fhir.Request) *Order {
	amended := o.clone()
	if known := amended.requestNamed(request.Ref()); known != nil {
		status := known.Status
		*known = *RequestOf(request)
		known.Status = status
	} else {
		amended.Request = RequestOf(request)
	}
	return amended
}

// WithoutTask returns a copy of the order without a Task, unless another Task refers to it.
func (o *Order) WithoutTask(id TaskID) (rest *Order, removed bool) {
	rest = o.clone()
	if removed = o.find(func(t Task) bool { return t.About == id || t.Successor == id }) == nil; removed {
		rest.Tasks = slices.DeleteFunc(rest.Tasks, func(t Task) bool { return t.ID == id })
	}
	return rest, removed
}

// WithGroupTask returns a copy of the order whose free-standing Task is known to be a group Task.
func (o *Order) WithGroupTask(id TaskID) *Order {
	group := o.clone()
	group.Task(id).Group = true
	return group
}

// Orders reports whether a resource is the order's Request.
func (o *Order) Orders(ref fhir.Ref) bool { return o.Request != nil && o.Request.Ref == ref }

// Withdrawn reports whether the Request was revoked, replaced or entered in error.
func (o *Order) Withdrawn() bool { return o.status().Ended() && o.status() != fhir.RequestCompleted }

// Open reports whether anybody is still being waited for.
func (o *Order) Open() bool {
	return slices.ContainsFunc(o.Tasks, func(t Task) bool { return t.Open() || t.ResultAwaited || t.NeedsFulfiller }) || (o.Request != nil && !o.ended())
}

// Task returns the order's Task with the given id, or nil.
func (o *Order) Task(id TaskID) *Task {
	return o.find(func(t Task) bool { return t.ID == id })
}

// Current returns the Coordination Task that best tells a party how the order
// stands: of those it can read, the one at work, or else the latest open one,
// or else a completed one, or else the latest.
func (o *Order) Current(viewer PartyID) *Task {
	rank := func(t *Task) int {
		return slices.Index([]bool{t.Open() && t.holdsWork(), t.Open(), t.done(), true}, true)
	}
	var best *Task
	for i := range o.Tasks {
		t := &o.Tasks[i]
		if t.Kind.offersOrder() && o.CanRead(viewer, t) && (best == nil || rank(t) <= rank(best)) {
			best = t
		}
	}
	return best
}

// OpenFor returns the open Coordination Task that a fulfiller has, or nil.
func (o *Order) OpenFor(fulfiller PartyID) *Task {
	return o.find(func(t Task) bool { return t.Kind == Coordination && t.Open() && t.Fulfiller == fulfiller })
}

func (o *Order) find(match func(Task) bool) *Task {
	if i := slices.IndexFunc(o.Tasks, match); i >= 0 {
		return &o.Tasks[i]
	}
	return nil
}

// ids returns the ids of the matching Tasks. Unlike pointers, they stay good
// while further Tasks are raised.
func (o *Order) ids(match func(Task) bool) []TaskID {
	var ids []TaskID
	for _, t := range o.Tasks {
		if match(t) {
			ids = append(ids, t.ID)
		}
	}
	return ids
}

// OpenChangeRequest returns the open request of the given kind about a Task, or nil.
func (o *Order) OpenChangeRequest(kind Kind, about TaskID) *Task {
	return o.find(func(t Task) bool { return t.Kind == kind && t.About == about && t.Open() })
}

// askedToCancel reports whether a Task's cancellation was asked for, and neither withdrawn nor refused by its fulfiller.
func (o *Order) askedToCancel(id TaskID) bool {
	return o.find(func(t Task) bool { return t.Kind == Cancellation && t.About == id && (t.Open() || t.Overtaken) }) != nil
}

// holder returns the other Task of the same round that has won the work, or nil.
func (o *Order) holder(rival *Task) *Task {
	if rival.Kind != Coordination {
		return nil
	}
	return o.find(func(t Task) bool {
		return t.Kind == Coordination && t.Round == rival.Round && t.ID != rival.ID && t.holdsWork()
	})
}

// status is the Request's. One that we cannot see is taken to be active.
func (o *Order) status() fhir.RequestStatus {
	if o.Request == nil {
		return fhir.RequestActive
	}
	return o.Request.Status
}

func (o *Order) ended() bool { return o.status().Ended() || o.LoopClosed }

func (o *Order) clone() *Order {
	clone := *o
	clone.Tasks, clone.Companions = slices.Clone(o.Tasks), slices.Clone(o.Companions)
	if o.Request != nil {
		clone.Request = new(*o.Request)
	}
	return &clone
}
