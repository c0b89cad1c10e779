package fhir

import (
	"cmp"
	"slices"
	"strings"
)

// Request is a resource of one of the RequestTypes, read through its type's facts.
type Request struct {
	*Resource
	Facts RequestType
}

// AsRequest views a resource as a Request, if it is one.
func AsRequest(r *Resource) (Request, bool) {
	if r == nil {
		return Request{}, false
	}
	facts, ok := RequestTypeNamed(r.Type())
	if facts.Name == activityTask.Name {
		_, ok = r.Activity()
	}
	return Request{r, facts}, ok
}

// State returns the status in the words of the Request pattern.
func (r Request) State() RequestStatus { return r.Facts.StatusOf(r.Status()) }

// SetState writes a status in the type's own words, if the type has it.
func (r Request) SetState(status RequestStatus) {
	if code, ok := r.Facts.Code(status); ok && r.State() != status {
		r.Set("status", Text(code))
	}
}

// Intent returns the intent, or "" for a type that has none.
func (r Request) Intent() string {
	intent := cmp.Or(append([]*Element{r.Get("intent")}, r.Extensions(ExtensionIntent, extensionOtherIntent)...)...).String()
	if intent == "plan" && slices.Contains(r.Tags(), MeantAsOrder) {
		return "order"
	}
	return intent
}

// SetIntent writes the intent, for a CommunicationRequest in an extension.
func (r Request) SetIntent(intent string) {
	if HasElement(r.Type(), "intent") {
		r.Set("intent", Text(intent))
		return
	}
	if len(r.Extensions(extensionOtherIntent)) > 0 {
		r.SetExtension(extensionOtherIntent, "valueCode", Text(intent))
	}
	r.SetExtension(ExtensionIntent, "valueCode", Text(intent))
}

// MeantAsOrder is the tag on a plan from a sender that writes its orders so.
var MeantAsOrder = Coding{"urn:orderloop:intent", "order"}

// Authorises reports whether the Request's intent is to have something done,
// as it always is for a type with no intent.
func (r Request) Authorises() bool {
	return (r.Intent() == "" && !HasElement(r.Type(), "intent")) || r.Intent() == "order" || strings.HasSuffix(r.Intent(), "-order")
}

// DoNotPerform reports whether the Request forbids what it describes.
func (r Request) DoNotPerform() bool {
	return slices.ContainsFunc(append(r.Extensions(ExtensionDoNotPerform), r.Get("doNotPerform")), (*Element).True)
}

// Actionable reports whether the Request is tagged as one to act on.
func (r Request) Actionable() bool {
	return slices.Contains(r.Tags(), Coding{SystemCommonTags, "actionable"})
}

// Subject returns the Reference to whom the Request is for.
func (r Request) Subject() *Element { return r.Get(r.Facts.Subject) }

// Performers returns the References to those asked to do the work.
func (r Request) Performers() []*Element {
	for _, path := range r.Facts.Performers {
		if performers := r.All(path); len(performers) > 0 {
			return performers
		}
	}
	return nil
}

// SetPerformer names the one who is asked to do the work, if the type has a place for that.
func (r Request) SetPerformer(performer *Element) {
	if len(r.Facts.Performers) > 0 {
		r.Put(r.Facts.Performers[0], performer)
	}
}

// Replaces returns the References to the Requests that this one replaces.
func (r Request) Replaces() []*Element { return r.Get(r.Facts.Replaces).Items() }

// Service returns the values that say what is asked for, as a list.
func (r Request) Service() *Element {
	var values []*Element
	for _, path := range r.Facts.Service {
		values = append(values, r.All(path)...)
	}
	return List(values...)
}

// Classes returns the codes that say what kind of service is wanted.
func (r Request) Classes() []Coding {
	var codings []Coding
	for _, path := range r.Facts.Classes {
		codings = append(codings, Codings(r.All(path)...)...)
	}
	return codings
}

// ServiceCodes returns those of its Classes that name the very service.
func (r Request) ServiceCodes() []Coding {
	var codings []Coding
	for _, path := range r.Facts.Classes {
		if path != "performerType" && (path != "category" || len(r.Facts.Classes) == 1) {
			codings = append(codings, Codings(r.All(path)...)...)
		}
	}
	return codings
}

// Members returns the References in a RequestGroup's actions, at any depth.
func (r Request) Members() []*Element {
	var members []*Element
	for actions := r.All("action"); len(actions) > 0; actions = List(actions...).All("action") {
		members = append(members, List(actions...).All("resource")...)
	}
	return members
}

// FollowsGroup reports whether the Request, if a RequestGroup lists it, takes
// its status from that group.
func (r Request) FollowsGroup() bool {
	return r.Intent() == "option" || (r.Intent() == "" && !HasElement(r.Type(), "intent"))
}

// Fulfilments returns how many times the Request may be fulfilled: once, and
// once more for each refill or repeat. A schedule with no count has no end.
func (r Request) Fulfilments() int {
	timing := r.Get(r.Facts.Occurrence + "Timing")
	repeat := timing.Get("repeat")
	switch {
	case repeat.Get("count") != nil:
		return max(repeat.Get("count").Int(), repeat.Get("countMax").Int())
	case repeat.Get("period") != nil || repeat.Get("dayOfWeek") != nil || repeat.Get("timeOfDay") != nil ||
		repeat.Get("when") != nil || timing.Get("code") != nil:
		return r.withinBounds(repeat)
	case timing.Get("event") != nil:
		return len(timing.All("event"))
	default:
		return 1 + r.First("dispenseRequest.numberOfRepeatsAllowed").Int()
	}
}
