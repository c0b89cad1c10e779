package inbound

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// Warnings returns what the sender must know of its message's entries, given the results of its command.
func (m Message) Warnings(results []interaction.Result) []fhir.Issue {
	all := slices.Clone(m.warnings)
	for _, result := range results {
		all = append(all, result.Warnings...)
	}
	slices.SortStableFunc(all, func(a, b fhir.Issue) int { // By position.
		return cmp.Or(len(a.Path)-len(b.Path), cmp.Compare(a.Path, b.Path))
	})
	return slices.Compact(all)
}

// warning says something of an entry. The words follow its name.
func (e *entry) warning(format string, args ...any) fhir.Issue {
	name := "entry"
	if e.Resource != nil {
		name = e.Type()
		if ids := e.Identifiers(); len(ids) > 0 {
			name += " " + fhir.Quote(ids[0].Value)
		}
	}
	message := "The " + name + " " + fmt.Sprintf(format, args...)
	return interaction.OfItem(e.position, fhir.Issue{Severity: fhir.SeverityWarning, Code: "business-rule", Message: message})
}

// warn tells the sender that an entry was not taken in, or reaches no order.
func (r *messageReader) warn(e *entry, format string, args ...any) {
	r.warnings = append(r.warnings, e.warning(format, args...))
}

// howToMatch ends a warning or a refusal about something that matches no order.
const howToMatch = "Name the order by its business identifier, or by the id that we gave it."

// readOther takes in an entry that is neither a Request nor a Task.
func (r *messageReader) readOther(e *entry) {
	switch {
	case e.stored != nil && e.stored.Creator != r.party:
		if r.changesOthers(e) {
			r.warn(e, "differs from %s, which only its creator can change, so it was passed over.", e.ref)
		}
	case e.stored != nil && r.revertsFinalResult(e):
		r.warn(e, "was passed over, because it is final here and the message has no timestamp to show that it is later.")
	default:
		r.putEntry(e)
		isResult := slices.Contains(fhir.ResultTypes, e.Type()) && (isReport(e) || e.inFocus || e == r.encounter)
		if e.isRival && !slices.ContainsFunc(r.entries, (*entry).isTask) {
			r.warn(e, "is one of several, so it was not read as the answer. Make the one that answers the focus of the message.")
		}
		// The write path warns of one that names an order which is not found.
		if r.fulfilling && isResult && len(e.Origins())+len(e.orders) == 0 && !slices.ContainsFunc(e.namedBy, r.reachesOrder) {
			r.warn(e, "names no order. It was stored, but counts as the result of none. %s", howToMatch)
		}
	}
}

// changesOthers reports whether an entry is more than an echo of another party's resource.
func (r *messageReader) changesOthers(e *entry) bool {
	if e.Type() == "Patient" || slices.Contains(directory.Types, e.Type()) { // Each side has its own record of those.
		return false
	}
	sent := r.Localise(e.Resource, e.server())
	return slices.ContainsFunc(sent.Names(), func(name string) bool {
		return !slices.Contains([]string{"id", "meta", "text", "subject", "patient"}, name) && !sent.SameAs(e.stored.Resource, name)
	})
}

// reachesOrder reports whether an entry is about an order, directly or through the sender's own Requests in the message.
func (r *messageReader) reachesOrder(e *entry) bool {
	for line, done := []*entry{e}, 0; done < len(line); done++ {
		if len(line[done].orders) > 0 {
			return true
		}
		for _, origin := range line[done].Origins() {
			if next := r.target(line[done], origin); next != nil && !slices.Contains(line, next) {
				line = append(line, next)
			}
		}
	}
	return false
}
