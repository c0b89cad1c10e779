package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// elementOwner says who decides an element of a Task.
type elementOwner int

const (
	// eitherSide may set the element. It is kept if an update leaves it out.
	eitherSide elementOwner = iota
	nobody
	theServer
	thePlacer
	theFulfiller
	// bothAdd: values only accumulate.
	bothAdd
)

var elementOwners = map[string]elementOwner{
	"focus": nobody, "for": nobody, "requester": nobody, "intent": nobody, "code": nobody, "basedOn": nobody, "partOf": nobody,

	"id": theServer, "status": theServer, "lastModified": theServer, "relevantHistory": theServer,

	"input": thePlacer, "priority": thePlacer, "restriction": thePlacer, "description": thePlacer,
	"authoredOn": thePlacer, "encounter": thePlacer, "groupIdentifier": thePlacer, "insurance": thePlacer,
	"instantiatesCanonical": thePlacer, "instantiatesUri": thePlacer, "performerType": thePlacer,
	"reasonCode": thePlacer, "reasonReference": thePlacer,

	"output": theFulfiller, "businessStatus": theFulfiller, "executionPeriod": theFulfiller,

	"note": bothAdd, "identifier": bothAdd,
}

// PlacerElements lists the elements of a Task that say what is asked for. A
// Task that takes over another's work starts with these.
func PlacerElements() []string {
	var names []string
	for name, kept := range elementOwners {
		if kept == nobody || kept == thePlacer {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Edit is a caller's version of a Task, to be merged into the stored one.
type Edit struct {
	Sent  *fhir.Resource
	Roles []Role
	// Exact is set if Sent was made from the stored Task, as by a patch, so that
	// whatever it lacks was removed on purpose.
	Exact bool
}

// Merge returns the stored Task with the changes that the caller may make, or
// refuses one that it may not. It leaves status and owner for the rules to decide.
func (e Edit) Merge(stored *fhir.Resource) (*fhir.Resource, error) {
	merged := stored.Clone()
	names := e.Sent.Names()
	for _, name := range stored.Names() {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for _, name := range names {
		if !e.Sent.SameAs(stored, name) {
			if err := e.mergeElement(merged, name); err != nil {
				return nil, err
			}
		}
	}
	if err := e.checkTriage(stored, merged); err != nil {
		return nil, err
	}
	return merged, e.mergeContained(merged)
}

func (e Edit) owns(name string) bool {
	return (elementOwners[name] == thePlacer && slices.Contains(e.Roles, RolePlacer)) ||
		(elementOwners[name] == theFulfiller && slices.Contains(e.Roles, RoleFulfiller))
}

func (e Edit) mergeElement(merged *fhir.Resource, name string) error {
	kept, sent, have := elementOwners[name], e.Sent.Get(name).Items(), merged.Get(name).Items()
	dropped := len(fhir.Missing(have, sent)) > 0
	switch {
	case kept == theServer || name == "contained":
	case name == "meta":
		merged.Set(name, mergeMeta(merged.Get(name), e.Sent.Get(name), e.Exact))
	case e.owns(name):
		merged.Take(e.Sent, name)
	case !e.Sent.Has(name) && !e.Exact:
	case name == "statusReason" && e.Sent.Status() == merged.Status() && !slices.Contains(e.Roles, RoleFulfiller) &&
		slices.Contains([]Status{Received, Accepted, InProgress, OnHold}, Status(merged.Status())):
		return fhir.Errorf(fhir.Forbidden, "Task.statusReason belongs to the side that set the status. Add a note instead.").At("Task.statusReason")
	case kept == nobody:
		return fhir.Errorf(fhir.Invalid, "Task.%s cannot change once the Task exists. Cancel this Task and raise another.", name).At("Task." + name)
	case kept == bothAdd && dropped && e.Exact:
		return fhir.Errorf(fhir.Invalid, "Task.%s only accumulates: what is there cannot be changed or removed. Add another.", name).At("Task." + name)
	case kept == bothAdd:
		merged.AddNew(name, sent...)
	case name == "input" && slices.Contains(e.Roles, RoleFulfiller) && (!dropped || (!e.Exact && len(fhir.Missing(sent, have)) == 0)):
		merged.AddNew(name, sent...)
	case kept == thePlacer || kept == theFulfiller:
		return ErrOtherSide(name)
	case name == "extension" && !e.Exact:
		others := slices.DeleteFunc(slices.Clone(have), func(old *fhir.Element) bool {
			return slices.ContainsFunc(sent, func(x *fhir.Element) bool { return x.Get("url").Equal(old.Get("url")) })
		})
		merged.Set(name, fhir.List(append(others, sent...)...))
	default:
		merged.Take(e.Sent, name)
	}
	return nil
}

// ErrOtherSide refuses a change to an element that belongs to the other side.
func ErrOtherSide(name string) error {
	side := RolePlacer
	if elementOwners[name] == theFulfiller {
		side = RoleFulfiller
	}
	return fhir.Errorf(fhir.Forbidden, "Task.%s belongs to the %s. Leave it out or send it as it is stored; "+
		"if you did not change it, read the Task again. Either side may add a note.", name, side).At("Task." + name)
}

func mergeMeta(stored, sent *fhir.Element, exact bool) *fhir.Element {
	for _, name := range []string{"profile", "tag", "security", "source", "extension"} {
		if value := sent.Get(name); value != nil || exact {
			stored = stored.With(name, value)
		}
	}
	return stored
}

// mergeContained takes the caller's contained resources, but lets it neither
// change nor drop one that an element of the other side refers to.
func (e Edit) mergeContained(merged *fhir.Resource) error {
	theirs := map[string]string{}
	var protect func(value *fhir.Element, element string)
	protect = func(value *fhir.Element, element string) {
		for _, id := range fhir.ContainedIDs(value) {
			if theirs[id] == "" {
				theirs[id] = element
				protect(merged.Contained(id).Value(), element)
			}
		}
	}
	for _, name := range merged.Names() {
		if name != "contained" && elementOwners[name] != eitherSide && !e.owns(name) {
			protect(merged.Get(name), name)
		}
	}
	used := fhir.ContainedIDs(merged.With("contained", nil))
	contained := slices.Clone(e.Sent.Get("contained").Items())
	for _, old := range merged.Get("contained").Items() {
		id := old.Get("id").String()
		switch sent := e.Sent.Contained(id); {
		case sent == nil && (theirs[id] != "" || slices.Contains(used, id)):
			contained = append(contained, old)
		case sent != nil && theirs[id] != "" && !sent.Equal(old):
			return fhir.Errorf(fhir.Forbidden, "The contained resource #%s belongs to Task.%s, which is not yours to change.", id, theirs[id]).At("Task.contained")
		}
	}
	if have := merged.Get("contained").Items(); len(have) != len(contained) || len(fhir.Missing(contained, have)) > 0 {
		merged.Set("contained", fhir.List(contained...))
	}
	return nil
}
