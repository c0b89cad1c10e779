package policy

import (
	"cmp"
	"slices"

	"github.com/orderloop/orderloop/internal/order"
)

// Provider is a party that the directory lists for an order.
type Provider struct {
	Party order.PartyID
	// Exact is set if it offers the very service, not only its category or specialty.
	Exact bool
	// Load is how many open Tasks it has.
	Load int
}

// Rank puts providers in the order in which the broker asks them: by service,
// then by preference, then by open load.
func (r BrokerRule) Rank(providers []Provider) []order.PartyID {
	fit := func(p Provider) int { return slices.Index([]bool{p.Exact, true}, true) }
	preference := func(p Provider) int { return slices.Index(append(slices.Clone(r.Prefer), p.Party), p.Party) }
	var ranked []order.PartyID
	for _, p := range slices.SortedFunc(slices.Values(providers), func(a, b Provider) int {
		return cmp.Or(fit(a)-fit(b), preference(a)-preference(b), a.Load-b.Load, cmp.Compare(a.Party, b.Party))
	}) {
		if !slices.Contains(r.Exclude, p.Party) {
			ranked = append(ranked, p.Party)
		}
	}
	return ranked
}
