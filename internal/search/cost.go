package search

import "github.com/orderloop/orderloop/internal/fhir"

// The cost of a query is counted in comparisons. Each date or text is one, for each type that a chain can lead to.
// Codes and references are looked up in an index, so many of them make one.
const (
	maxCost            = 2000
	termsPerComparison = 200
	// MaxSubscriptionCost is lower, as a Subscription's criteria are tried in other parties' transactions.
	MaxSubscriptionCost = 200
)

// Cost says how much work the query's criteria are for the database.
func (q Query) Cost() (cost int) {
	for _, criterion := range q.Criteria {
		cost += costOf(criterion)
	}
	return cost
}

func costOf(criterion Criterion) (cost int) {
	switch c := criterion.(type) {
	case Terms:
		return 1 + len(c.Any)/termsPerComparison
	case Values:
		return 1 + len(c.Any)/termsPerComparison
	case Dates:
		return len(c.Any)
	case Prefixes:
		return len(c.Any)
	case Chain:
		for _, target := range c.Targets {
			cost += costOf(target.Criterion)
		}
		return cost
	default:
		return 1
	}
}

// CheckCost refuses a query that costs more than a limit.
func (q Query) CheckCost(limit int) error {
	if q.Cost() <= limit {
		return nil
	}
	return errTooCostly(limit)
}

func errTooCostly(limit int) error {
	return fhir.Errorf(fhir.TooCostly, "The search needs more than %d comparisons, which is the limit. "+
		"Give fewer values, or name the type that a chain leads to, as in focus:ServiceRequest._lastUpdated.", limit)
}
