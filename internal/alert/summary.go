package alert

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/order"
)

// Summary is all that one message says.
type Summary struct {
	Lines []Line
	// Digest is set if nothing in it was urgent enough to be sent at once.
	Digest bool
}

// Line counts the things of one kind that wait.
type Line struct {
	Kind    Kind
	Count   int
	Urgency Urgency
	// Repeat is set if the contact has been told of every one of them before.
	Repeat bool
	// Path is the page to open, under /console.
	Path string
}

// Summarize counts alerts by kind, the gravest first. What is in no order has a line of its own, as it is on another page.
func Summarize(alerts []Pending) Summary {
	type group struct {
		kind    Kind
		inOrder bool
	}
	groups := map[group][]Pending{}
	s := Summary{Digest: true}
	for _, a := range alerts {
		key := group{a.Kind, a.Order != ""}
		groups[key], s.Digest = append(groups[key], a), s.Digest && a.Digest
	}
	for _, members := range groups {
		s.Lines = append(s.Lines, lineOf(members))
	}
	slices.SortFunc(s.Lines, func(a, b Line) int { return cmp.Or(a.Kind.rank()-b.Kind.rank(), cmp.Compare(a.Path, b.Path)) })
	return s
}

// lineOf counts an order once, however many alerts it has had.
func lineOf(members []Pending) Line {
	first := members[0]
	line, orders := Line{Kind: first.Kind, Urgency: Routine, Repeat: true}, map[order.ID]bool{}
	for _, a := range members {
		line.add(0, a.Urgency, a.Repeat)
		if orders[a.Order] = true; a.Order == "" && !a.Repeat {
			line.Count++
		}
	}
	switch line.Count = max(line.Count, len(orders)); {
	case first.Order == "":
		line.Path = first.Kind.traits().page
	case len(orders) == 1:
		line.Path = "/orders/" + string(first.Order)
	default:
		line.Path = first.Kind.traits().list
	}
	return line
}

func (l *Line) add(count int, urgency Urgency, repeat bool) {
	if l.Count, l.Repeat = l.Count+count, l.Repeat && repeat; urgency.rank() > l.Urgency.rank() {
		l.Urgency = urgency
	}
}

func (l Line) counted() string {
	if l.Kind == RefusedAddress || l.Kind == Approval { // One address can be refused often, and what was to be approved may be gone.
		return l.Kind.Plural()
	}
	if l.Count == 1 {
		return "1 " + l.Kind.Singular()
	}
	return strconv.Itoa(l.Count) + " " + l.Kind.Plural()
}

// Text says how many wait, and how urgent they are.
func (l Line) Text() string {
	text := l.counted()
	switch {
	case l.Kind == CriticalResult || l.Kind == StatOrder || (l.Urgency == Routine && l.Kind != Escalation && l.Kind != NewOrder):
	case l.Count == 1:
		text += " (" + string(l.Urgency) + ")"
	default:
		text += " (most urgent: " + string(l.Urgency) + ")"
	}
	if l.Repeat && l.Kind != Unreachable {
		text += ", still waiting"
	}
	return text
}

// Title names the gravest two kinds.
func (s Summary) Title() string {
	const named = 2
	var kinds []Line
	for _, line := range s.Lines {
		if last := len(kinds) - 1; last >= 0 && kinds[last].Kind == line.Kind {
			kinds[last].add(line.Count, line.Urgency, line.Repeat)
		} else {
			kinds = append(kinds, line)
		}
	}
	var parts []string
	for _, line := range kinds[:min(len(kinds), named)] {
		parts = append(parts, line.Text())
	}
	if len(kinds) > named {
		parts = append(parts, "and more")
	}
	if s.Digest {
		return "Orderloop digest: " + strings.Join(parts, ", ")
	}
	return "Orderloop: " + strings.Join(parts, ", ")
}
