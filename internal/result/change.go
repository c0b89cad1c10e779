package result

import "slices"

// Seen is what an order remembers of one result, so that it can tell what the next version changes.
type Seen struct {
	Name   string `json:"name"`
	Digest string `json:"digest,omitempty"`
	State  State  `json:"state"`
	// Relied is set once the placer may have acted on it: it has been final, or critical.
	Relied       bool `json:"relied,omitempty"`
	Step         bool `json:"step,omitempty"`
	Unlisted     bool `json:"unlisted,omitempty"`
	WrongPatient bool `json:"wrongPatient,omitempty"`
	// Identity is a hash of its identifiers and its time, if it has either. With the Digest, it tells a copy.
	Identity string `json:"identity,omitempty"`
	// FinalRows holds a hash of each part that is final, while the whole is not.
	FinalRows []string `json:"finalRows,omitempty"`
}

// Change is a new result, or a new version of one.
type Change struct {
	Name string
	// New is set if the placer has had nothing of it before.
	New bool
	// Step is set if it is no result in itself, or only says again what has been said.
	Step bool
	// Rejected is set on a specimen that cannot be used.
	Rejected bool
	// The rest are the reasons for which the placer must see it, whatever state the order is in.
	Critical, Corrected, Withdrawn, WrongPatient bool
}

// WithRemoved adds a withdrawn result for each that has been seen and is no longer there, as when an output is taken off a Task.
func WithRemoved(readings []Reading, before []Seen) []Reading {
	present := map[string]bool{}
	for _, r := range readings {
		present[r.Name] = true
	}
	for _, seen := range before {
		if !present[seen.Name] && !seen.Step && seen.State != Absent {
			readings = append(readings, Reading{Name: seen.Name, State: Withdrawn})
		}
	}
	return readings
}

// Changes compares a Task's results with what was seen of them before, and returns what to remember now.
func Changes(before []Seen, readings []Reading) (changes []Change, now []Seen) {
	earlier, copies := map[string]Seen{}, map[string]bool{}
	for _, seen := range before {
		earlier[seen.Name], copies[seen.Identity+seen.Digest] = seen, seen.Identity != ""
	}
	for _, r := range readings {
		was, known := earlier[r.Name]
		relied := was.Relied || (!r.Step && (r.State.IsFinal() || r.Flag == Critical))
		seen := Seen{Name: r.Name, Digest: r.Digest, State: r.State, Relied: relied, Step: r.Step, Unlisted: r.Unlisted, WrongPatient: r.WrongPatient}
		if r.root != nil && (r.root.Has("identifier") || when(r.root) != "") {
			seen.Identity = hash(r.root.Get("identifier").Fingerprint(), when(r.root))
		}
		if r.State == Preliminary {
			seen.FinalRows = r.finalRows
		}
		now = append(now, seen)
		restated := r.Digest == was.Digest || (r.alias != "" && r.alias == was.Digest)
		changed := !restated && !r.Awaited && (r.State != Withdrawn || was.State != Withdrawn)
		switch {
		case r.WrongPatient && !was.WrongPatient:
			changes = append(changes, Change{Name: r.Name, WrongPatient: true})
		case !known && (copies[seen.Identity+r.Digest] || (r.onlyRepeats(earlier) && r.Flag != Critical)):
			changes = append(changes, Change{Name: r.Name, New: true, Step: true})
		case changed:
			changes = append(changes, changeOf(was, r, !known || was.State == Absent))
		}
	}
	return replacements(changes, readings), now
}

func changeOf(was Seen, r Reading, isNew bool) Change {
	c := Change{Name: r.Name, New: isNew, Step: r.Step, Critical: r.Flag == Critical}
	switch relied := was.Relied || len(was.FinalRows) > 0; {
	case r.Step:
		c.Rejected = r.root != nil && IsRejectedSpecimen(r.root)
	case (r.State == Withdrawn || r.State == Cancelled || r.State == Absent) && (r.root == nil || r.root.Status() != "superseded"):
		c.Withdrawn = relied
	case r.State == Corrected || was.State.IsFinal():
		c.Corrected = true
	case was.Relied: // It was critical, or it was final before it was reopened.
		c.Corrected = !c.Critical
	default:
		c.Corrected = r.lostRow(was.FinalRows)
	}
	return c
}

// onlyRepeats reports whether a result is a report that says nothing but what results that have been seen do.
func (r Reading) onlyRepeats(earlier map[string]Seen) bool {
	return r.State == Final && r.root != nil && onlyGathers(r.root) && len(r.members) > 0 && len(r.members) == len(r.finalKinds) &&
		!slices.ContainsFunc(r.members, func(name string) bool { return earlier[name].Name == "" })
}

// lostRow reports whether a row that was final, under a result that was not, is no longer as it was.
func (r Reading) lostRow(rows []string) bool {
	if len(rows) == 0 {
		return false
	}
	kept := map[string]bool{}
	for _, row := range slices.Concat(r.finalRows, r.aliasRows) {
		kept[row] = true
	}
	return slices.ContainsFunc(rows, func(row string) bool { return !kept[row] })
}

// replacements takes an output that was removed while another was added for a correction.
func replacements(changes []Change, readings []Reading) []Change {
	removed := map[string]bool{}
	for _, r := range readings {
		removed[r.Name] = r.State == Withdrawn && r.root == nil
	}
	if slices.ContainsFunc(changes, func(c Change) bool { return c.New && !c.Step }) {
		for i, c := range changes {
			if c.Withdrawn && removed[c.Name] {
				changes[i].Withdrawn, changes[i].Corrected = false, true
			}
		}
	}
	return changes
}
