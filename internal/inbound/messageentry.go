package inbound

import (
	"cmp"
	"maps"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// entry is one resource of a message, and what it is here.
type entry struct {
	*fhir.Resource
	// position is its place in the Bundle.
	position int
	fullURL  string
	// inFocus is set if the MessageHeader has it as a focus.
	inFocus bool
	// namedBy holds the other entries that refer to it.
	namedBy []*entry

	ref fhir.Ref
	// stored is nil for a resource that is new to us.
	stored *store.Record
	// answers is the Request or Task that it is about by MessageHeader.response alone, or nil.
	answers *store.Record
	// isRival is set for an Encounter that is one of several which could be a response's answer.
	isRival bool
	// orders holds the Requests and Tasks of the orders that it is, or is about.
	orders []*store.Record
}

// server is the base against which the entry's relative references are read.
func (e *entry) server() string { return ServerOf(e.fullURL) }

func (e *entry) source() string {
	if e.server() == "" {
		return ""
	}
	return e.fullURL
}

func isOrder(e *entry) bool { return e.Type() == "Task" || fhir.IsRequestType(e.Type()) }

// isRequest is true also of a Task that is a guideline's activity, and isTask is not.
func (e *entry) isRequest() bool {
	_, is := fhir.AsRequest(e.Resource)
	return is
}

func (e *entry) isTask() bool { return e.Type() == "Task" && !e.isRequest() }

// isMentioned reports whether a Request of the message refers to the entry.
func (e *entry) isMentioned() bool { return slices.ContainsFunc(e.namedBy, (*entry).isRequest) }

// listEntries takes the Bundle apart, and notes how its entries refer to each other.
func (r *messageReader) listEntries(bundle *fhir.Resource) {
	r.byName = map[string]*entry{}
	for i, item := range bundle.All("entry") {
		e := &entry{Resource: fhir.AsResource(item.Get("resource")), position: i, fullURL: item.Get("fullUrl").String()}
		switch {
		case i == 0:
			r.header = e
		case e.Resource == nil:
			r.warn(e, "holds no resource, so it was passed over.")
		case e.Type() == "OperationOutcome" && r.isResponse: // It comments on our message.
		case slices.Contains([]string{"MessageHeader", "OperationOutcome", "Subscription"}, e.Type()):
			r.warn(e, "was passed over, because a message cannot store one.")
		default:
			r.entries = append(r.entries, e)
			for _, name := range []string{e.fullURL, AbsoluteLink(e.fullURL, ""), e.Ref().String()} {
				r.byName[name] = cmp.Or(r.byName[name], e)
			}
		}
	}
	if r.header == nil || r.header.Resource == nil {
		return
	}
	for _, reference := range r.header.All("focus") {
		if e := r.target(r.header, reference); e != nil {
			e.inFocus = true
		}
	}
	for _, from := range r.entries {
		for _, link := range from.Links(func(string) bool { return true }) {
			if e := r.target(from, fhir.Reference(link)); e != nil && e != from && !slices.Contains(e.namedBy, from) {
				e.namedBy = append(e.namedBy, from)
			}
		}
	}
	for _, e := range slices.Clone(r.entries) {
		if e.isTask() && r.isDetail(e) {
			r.contain(e)
		}
	}
}

// isDetail reports whether a Task only spells out a CarePlan or a Request that lists it, and asks nobody for anything.
func (r *messageReader) isDetail(task *entry) bool {
	listed := slices.ContainsFunc(task.namedBy, func(by *entry) bool { return by.Type() == "CarePlan" || by.isRequest() })
	asks := task.inFocus || task.Has("focus") || task.Has("owner") || slices.ContainsFunc(task.All("basedOn"), func(origin *fhir.Element) bool {
		e := r.target(task, origin)
		return e == nil || e.isRequest()
	})
	return listed && !asks && slices.ContainsFunc(r.entries, func(other *entry) bool { return other != task && isOrder(other) })
}

// contain moves a Task that only spells out another entry into each entry that names it. A Task of its own would be an order.
func (r *messageReader) contain(task *entry) {
	id := "task-" + ShortHash(fhir.Text(task.fullURL+task.ID()))
	for _, holder := range task.namedBy {
		holder.Resource = holder.Clone()
		holder.Relink(func(link string, isReference bool) string {
			if isReference && r.target(holder, fhir.Reference(link)) == task {
				return "#" + id
			}
			return ""
		})
		held := task.Clone().Set("id", fhir.Text(id)).Set("meta", nil).Set("text", nil).Set("contained", nil)
		holder.Add("contained", holder.Borrow(task.Resource, held.Element))
	}
	r.entries = slices.DeleteFunc(r.entries, func(e *entry) bool { return e == task })
	maps.DeleteFunc(r.byName, func(_ string, e *entry) bool { return e == task })
}

// isTaken reports whether an entry has been matched to a resource here, or named so.
func (r *messageReader) isTaken(ref fhir.Ref) bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool { return e.ref == ref })
}

func (r *messageReader) assignRef(e *entry, ref fhir.Ref) {
	e.ref = ref
	for _, name := range []string{e.fullURL, AbsoluteLink(e.fullURL, "")} {
		if name != "" {
			r.localRefs[name] = ref
		}
	}
	if own := e.Ref().String(); e.ID() != "" && r.localRefs[own].IsZero() {
		r.localRefs[own] = ref
	}
}

// target returns the entry that a Reference in another names, or nil.
func (r *messageReader) target(from *entry, reference *fhir.Element) *entry {
	link := reference.Get("reference").String()
	if link == "" {
		return nil
	}
	return cmp.Or(r.byName[AbsoluteLink(link, from.server())], r.byName[link])
}
