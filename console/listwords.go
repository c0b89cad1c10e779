package console

import (
	"regexp"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Isolated keeps right-to-left text from reordering what is around it, where there can be no bdi element, as in an option.
func (page) Isolated(name string) string { return presenter.Isolate(name) }

// StatusLabel says what staff call a status.
func (page) StatusLabel(status order.Status) string { return presenter.StatusName(string(status)) }

// PartyLabel names a party in a list to choose from. Its id is added only to tell it from another of the same name.
func (p page) PartyLabel(party presenter.Party) string {
	if slices.ContainsFunc(p.presenter.Parties, func(other presenter.Party) bool {
		return other.Name == party.Name &&
			other.ID != party.ID
	}) {
		return p.Isolated(party.Name) + " (" + string(party.ID) + ")"
	}
	return p.Isolated(party.Name)
}

// FlagsBeside returns the flags of a row that do not only repeat its stage.
func (page) FlagsBeside(r presenter.Row) []worklist.Flag {
	return slices.DeleteFunc(slices.Clone(r.Flags), func(f worklist.Flag) bool { return f.Repeats(r.Stage) || f.Text() == r.Stands() })
}

// DayOf writes the date of a time, in the site's zone.
func (p page) DayOf(t time.Time) string { return t.In(p.Store.Zone()).Format("2 Jan 2006") }

var numberShape = regexp.MustCompile(`^#?\d{3,4}[- ]\d{4}$`)

// MistypedNumber reports whether the search has the shape of an order's number, and fails its check.
func (p page) MistypedNumber() bool {
	_, valid := order.ParseNumber(p.field("q"))
	return !valid && numberShape.MatchString(p.field("q"))
}
