package search

import (
	"net/url"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Limits of a search.
const (
	DefaultCount = 50
	MaxCount     = 1000
	// MaxIncluded bounds what _include and _revinclude add to one page.
	MaxIncluded = 5000
	maxCriteria = 50
	maxValues   = 1000
	maxSorts    = 5
)

// Query is a search of one type of resource. All of its criteria must hold.
type Query struct {
	Type     string
	Criteria []Criterion
	Sort     []Sort
	Includes []Include
	Count    int
	// Total asks for the number of all matches. With Count 0 nothing else is wanted.
	Total bool
	// NoTotal leaves the number out even when it comes free.
	NoTotal bool
	After   *Cursor
	// Used holds the parameters that were applied, for the Bundle's links.
	Used url.Values
	// Ignored explains each parameter that lenient handling left out.
	Ignored []fhir.Issue
}

// Criterion is one condition: a Terms, Values, Dates, Prefixes, Chain or Waiting.
type Criterion interface{ criterion() }

// Terms holds if the resource has any of the terms or, with Not, none of them.
type Terms struct {
	Any []Term
	Not bool
	// Narrow is set if few resources are expected to match, as for an identifier.
	Narrow bool
	// Patients holds the ids of the Patients that the terms refer to, under the parameter that Mask
	// stands for. A reference to a record that has been merged into one of them counts too.
	Patients []string
	Mask     Term
}

// Values holds if a column has any of the values or, with Not, none of them.
// The value "" stands for a column with no value.
type Values struct {
	Column Column
	Any    []string
	Not    bool
}

// Dates holds if a value of the parameter passes any of the tests.
type Dates struct {
	Param Param
	Any   []DateTest
}

// DateTest compares a date with a span of time.
type DateTest struct {
	Prefix Prefix
	fhir.Span
}

// Prefix is a way of comparing dates.
type Prefix string

// The prefixes of FHIR. Approximate has its margin already added to the span.
const (
	Equal          Prefix = "eq"
	NotEqual       Prefix = "ne"
	Greater        Prefix = "gt"
	Less           Prefix = "lt"
	GreaterOrEqual Prefix = "ge"
	LessOrEqual    Prefix = "le"
	StartsAfter    Prefix = "sa"
	EndsBefore     Prefix = "eb"
	Approximate    Prefix = "ap"
)

// Prefixes holds if a value of a string parameter starts with any of the
// texts or, with Anywhere, contains one.
type Prefixes struct {
	Param    string
	Any      []string
	Anywhere bool
}

// Chain holds if the resource refers to one that meets a condition.
type Chain struct {
	Mask    Term
	Targets []ChainTarget
	// FollowsMerges has a reference to a record that has been merged into a target count too.
	FollowsMerges bool
}

// ChainTarget is a chain's condition for one type of target.
type ChainTarget struct {
	Type      string
	Criterion Criterion
}

func (Terms) criterion()    {}
func (Values) criterion()   {}
func (Dates) criterion()    {}
func (Prefixes) criterion() {}
func (Chain) criterion()    {}

// Sort orders results by one parameter. Those without a value come last.
type Sort struct {
	Param      Param
	Descending bool
}

// Include adds the resources that matches refer to or, with Reverse, that refer to them.
type Include struct {
	Source  string
	Param   Param
	Target  string
	Reverse bool
	Iterate bool
}

// Referring is the criterion that a resource refers to any of the targets by a parameter.
func Referring(resourceType, param string, targets ...fhir.Ref) Terms {
	terms := Terms{Narrow: true}
	for _, target := range targets {
		terms.Any = append(terms.Any, field{resourceType, param}.reference(target.String()))
	}
	return terms
}

// StemmingFrom is the criterion that a result or a Request, of any type, names
// one of the Requests as its origin.
func StemmingFrom(requests ...fhir.Ref) Terms {
	var all Terms
	for _, name := range slices.Concat(fhir.ResultTypes, fhir.RequestTypeNames()) {
		facts, _ := fhir.RequestTypeNamed(name)
		for _, p := range Params(name) {
			if slices.Contains(p.Paths, fhir.OriginPath(name)) || slices.Contains(p.Paths, facts.Replaces) || p.Name == eventBasedOn {
				all.Any = append(all.Any, Referring(name, p.Name, requests...).Any...)
			}
		}
	}
	return all
}

// About is the criterion that a resource of one of the types names a patient, by one of the records or one of the identifiers.
func About(types []string, records []fhir.Ref, identifiers []fhir.Identifier) Terms {
	all := Terms{Narrow: true}
	for _, name := range types {
		for _, param := range subjectParams {
			all.Any = append(all.Any, Referring(name, param, records...).Any...)
			for _, id := range identifiers {
				all.Any = append(all.Any, field{name, param}.pair(id.System, id.Value))
			}
		}
	}
	return all
}

// Coded is the criterion that a resource has any of the codes under any of the
// token parameters.
func Coded(resourceType string, params []string, codings ...fhir.Coding) Terms {
	terms := Terms{Narrow: true}
	for _, param := range params {
		for _, c := range codings {
			terms.Any = append(terms.Any, field{resourceType, param}.pair(c.System, c.Code))
		}
	}
	return terms
}

// OfRequests is the criterion that a Request of any type has a token, given as
// in a query string, under the parameter that param picks for its type.
func OfRequests(token string, param func(fhir.RequestType) string) (Terms, error) {
	var all Terms
	for _, facts := range fhir.RequestTypes {
		criterion, err := tokenCriterion(field{facts.Name, param(facts)}, Param{}, []string{token}, false)
		if err != nil {
			return Terms{}, err
		}
		terms, _ := criterion.(Terms)
		all.Any = append(all.Any, terms.Any...)
	}
	return all, nil
}

// ByIdentifier picks the parameter for a Request's own business identifiers.
func ByIdentifier(fhir.RequestType) string { return "identifier" }

// ByGroup picks the parameter for a Request's requisition or group identifier.
func ByGroup(facts fhir.RequestType) string {
	if facts.Group == "requisition" {
		return "requisition"
	}
	return "group-identifier"
}

// Identifying is the criterion that a Request of any type has any of the identifiers.
func Identifying(identifiers ...fhir.Identifier) Terms {
	var all Terms
	for _, name := range fhir.RequestTypeNames() {
		for _, identifier := range identifiers {
			all.Any = append(all.Any, field{name, "identifier"}.pair(identifier.System, identifier.Value))
		}
	}
	return all
}

// Matches reports whether an indexed resource is known to meet all of the
// query's criteria. Only those on tokens and references can be known without the store.
func (q Query) Matches(entry Entry) bool {
	return !slices.ContainsFunc(q.Criteria, func(criterion Criterion) bool {
		terms, ok := criterion.(Terms)
		return !ok || terms.Not == slices.ContainsFunc(terms.Any, func(term Term) bool { return slices.Contains(entry.Terms, term) })
	})
}

// Excludes reports whether an indexed resource is known to fail one of the query's criteria.
// Only those on its own tokens and references can be known without the store.
func (q Query) Excludes(id string, entry Entry) bool {
	columns := map[Column]string{ColumnID: id, ColumnStatus: entry.Columns[ColumnStatus], ColumnOwner: entry.Columns[ColumnOwner]}
	return slices.ContainsFunc(q.Criteria, func(criterion Criterion) bool {
		switch c := criterion.(type) {
		case Terms:
			return c.Not == slices.ContainsFunc(c.Any, func(term Term) bool { return slices.Contains(entry.Terms, term) })
		case Values:
			value, known := columns[c.Column]
			return known && c.Not == slices.Contains(c.Any, value)
		default:
			return false
		}
	})
}

// Where makes an unsorted query for up to MaxCount resources.
func Where(resourceType string, criteria ...Criterion) Query {
	return Query{Type: resourceType, Criteria: criteria, Count: MaxCount}
}

// Sourced is the criterion that a resource of one of the types has a URL as its meta.source.
func Sourced(source string, types ...string) Terms { return Linking(source, "_source", types...) }

// Linking is the criterion that a resource of one of the types has an absolute URL under a parameter.
func Linking(link, param string, types ...string) Terms {
	all := Terms{Narrow: true}
	for _, name := range types {
		all.Any = append(all.Any, field{name, param}.reference(link))
	}
	return all
}

// Decides says whether a resource meets the criteria, if its id, status and terms are enough to know.
func (q Query) Decides(id, status string, terms []Term) (matches, known bool) {
	known = true
	for _, criterion := range q.Criteria {
		switch c := criterion.(type) {
		case Terms:
			has := slices.ContainsFunc(c.Any, func(term Term) bool { return slices.Contains(terms, term) })
			if !has && len(c.Patients) > 0 { // It may be about a record that was merged into one of them.
				known = false
			} else if c.Not == has {
				return false, true
			}
		case Values:
			value, have := map[Column]string{ColumnID: id, ColumnStatus: status}[c.Column]
			if known = known && have; have && c.Not == slices.Contains(c.Any, value) {
				return false, true
			}
		default:
			known = false
		}
	}
	return known, known
}
