package result

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Standing is what all the results of a Task come to. The zero value is for a Task with none, or with ordinary final ones.
type Standing struct {
	// Preliminary is set while a result is not final, or has been named and has not arrived.
	Preliminary bool `json:"preliminary,omitempty"`
	// Withdrawn is set if results were given, and all have been taken back.
	Withdrawn bool `json:"withdrawn,omitempty"`
	// NotDone is set if all that was reported is that there is no result.
	NotDone bool `json:"notDone,omitempty"`
	// Partial is set if the results answer only a part of what was asked.
	Partial bool `json:"partial,omitempty"`
	// SpecimenRejected is set while a specimen has been rejected, and neither another specimen nor a result has followed.
	SpecimenRejected bool `json:"specimenRejected,omitempty"`
	Flag             Flag `json:"flag,omitempty"`
}

// Outstanding reports whether the fulfiller still has a result to give.
func (s Standing) Outstanding() bool { return s.Preliminary || s.Withdrawn }

// ClosesLoop reports whether the results are such that the loop may close with nobody looking.
func (s Standing) ClosesLoop() bool {
	return !s.Outstanding() && !s.NotDone && !s.Partial && s.Flag != Critical
}

// StandingOf weighs the results of a Task: first its outputs, in order, and then those that only name its Request.
// The Request is nil if it is not on this server.
func StandingOf(readings []Reading, request *fhir.Resource) Standing {
	var s Standing
	all := current(readings)
	results := slices.DeleteFunc(slices.Clone(all), func(r Reading) bool { return r.Step })
	if len(results) == 0 { // What the fulfiller gave as its output is then all that there is to go by.
		results = slices.DeleteFunc(slices.Clone(all), func(r Reading) bool { return r.Unlisted || r.State == Preliminary })
	}

	var final, notDone []Reading
	for _, r := range results {
		switch {
		case r.WrongPatient || r.State == Withdrawn:
			s.Withdrawn = true
			continue
		case r.State == Preliminary || r.Awaited:
			s.Preliminary = true
		case r.State.IsFinal():
			final, s.Partial = append(final, r), s.Partial || r.Partial
		default:
			notDone = append(notDone, r)
		}
		s.Flag = max(s.Flag, r.Flag)
	}
	answered := s.Preliminary || len(final) > 0
	s.SpecimenRejected = specimenRejected(all) && !slices.ContainsFunc(final, func(r Reading) bool { return !r.Step })
	s.NotDone = !answered && (len(notDone) > 0 || s.SpecimenRejected)
	s.Withdrawn = s.Withdrawn && !answered && !s.NotDone
	if len(final) > 0 {
		onlySteps := !slices.ContainsFunc(final, func(r Reading) bool { return !r.Step || r.root == nil || isAttendance(r.root) })
		s.Partial = s.Partial || onlySteps || !madeUpFor(notDone, final) || FallsShort(final, request)
	}
	return s
}

// current leaves out the results that are parts of others, and the unfinished ones that a later one of their kind has replaced.
func current(readings []Reading) []Reading {
	isMember, latest := map[string]bool{}, map[string]Reading{}
	for _, r := range readings {
		for _, name := range r.members {
			isMember[name] = isMember[name] || !isMember[r.Name] // Of two that name each other, one stays.
		}
	}
	roots := slices.DeleteFunc(slices.Clone(readings), func(r Reading) bool { return isMember[r.Name] })
	for _, r := range roots {
		other, known := latest[r.kind()]
		if r.State != Withdrawn && (!known || !r.Unlisted || (!other.updated().IsZero() && r.updated().After(other.updated()))) {
			latest[r.kind()] = r
		}
	}
	finalAt := map[string]time.Time{}
	for _, r := range roots {
		for _, kind := range r.finalKinds {
			if r.State.IsFinal() && r.updated().After(finalAt[kind]) {
				finalAt[kind] = r.updated()
			}
		}
	}
	return slices.DeleteFunc(roots, func(r Reading) bool {
		return r.State == Preliminary && (latest[r.kind()].Name != r.Name || finalAt[r.kind()].After(r.updated()))
	})
}

// kind is the same for results of one type and code.
func (r Reading) kind() string {
	if r.root == nil {
		return r.Name
	}
	return kindOf(r.root)
}

func kindOf(r *fhir.Resource) string { return r.Type() + " " + concept(r.Get("code")) }

// madeUpFor reports whether each result that was not done has been followed by one that was, under whichever code.
func madeUpFor(notDone, final []Reading) bool {
	kinds, last := map[string]bool{}, final[0].updated()
	for _, r := range final {
		kinds[r.kind()], last = true, latest(last, r.updated())
	}
	return !slices.ContainsFunc(notDone, func(r Reading) bool { return !kinds[r.kind()] && (r.updated().IsZero() || !last.After(r.updated())) })
}

// specimenRejected reports whether the specimen that was written last, or one written with it, cannot be used.
func specimenRejected(readings []Reading) bool {
	specimens := slices.DeleteFunc(slices.Clone(readings), func(r Reading) bool {
		return r.root == nil || r.root.Type() != "Specimen" || r.State == Withdrawn
	})
	if len(specimens) == 0 {
		return false
	}
	last := slices.MaxFunc(specimens, func(a, b Reading) int { return a.updated().Compare(b.updated()) })
	return slices.ContainsFunc(specimens, func(r Reading) bool { return IsRejectedSpecimen(r.root) && r.updated().Equal(last.updated()) })
}
