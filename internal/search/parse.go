package search

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/scope"
)

// Parser reads query strings.
type Parser struct {
	Base fhir.Base
	// Zone is the zone of a date that names none.
	Zone *time.Location
	Now  time.Time
	// Lenient leaves out unknown parameters instead of refusing them.
	Lenient bool
	// Scopes says which types may be searched.
	Scopes scope.Set
}

// Split decodes a query string. Unlike url.ParseQuery it takes ';' as text.
func Split(raw string) (url.Values, error) {
	values, err := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
	if err != nil {
		return nil, fhir.Errorf(fhir.Unreadable, "The query cannot be decoded: %v.", err)
	}
	for name, list := range values {
		for _, text := range append([]string{name}, list...) {
			if !utf8.ValidString(text) || !fhir.IsText(text) {
				return nil, fhir.Errorf(fhir.Unreadable, "The parameter %s holds a control character or is not UTF-8.", fhir.Quote(name))
			}
		}
	}
	return values, nil
}

// unknownError marks a refusal that lenient handling turns into a warning.
type unknownError struct{ refusal *fhir.Error }

func (e unknownError) Error() string { return e.refusal.Error() }
func (e unknownError) Unwrap() error { return e.refusal }

func unknown(format string, args ...any) error {
	return unknownError{fhir.Errorf(fhir.Unreadable, format, args...)}
}

// Parse reads a search of one type of resource.
func (p Parser) Parse(resourceType string, values url.Values) (Query, error) {
	q := Query{Type: resourceType, Count: DefaultCount, Used: url.Values{}}
	if err := p.Scopes.Require(resourceType, scope.Search); err != nil {
		return Query{}, err
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		for _, value := range values[name] {
			err := p.apply(&q, name, value)
			if skipped, ok := err.(unknownError); ok && p.Lenient { //nolint:errorlint // Never wrapped.
				issue := skipped.refusal.Issues[0]
				issue.Severity, issue.Code = fhir.SeverityWarning, "not-supported"
				q.Ignored = append(q.Ignored, issue)
			} else if err != nil {
				return Query{}, fhir.Refusal(err).At("http." + name)
			}
			if len(q.Criteria) > maxCriteria || len(q.Includes) > maxCriteria {
				return Query{}, fhir.Errorf(fhir.TooCostly, "A search may have %d criteria and %d includes at most.", maxCriteria, maxCriteria)
			}
			if q.Cost() > maxCost {
				return Query{}, fhir.Refusal(errTooCostly(maxCost)).At("http." + name)
			}
		}
	}
	if values.Get("_summary") == "count" || q.Count == 0 {
		q.Count, q.Total = 0, true
	}
	var err error
	if values.Has(CursorParam) {
		q.After, err = ParseCursor(values.Get(CursorParam), len(q.Sort))
	}
	return q, err
}

// Condition reads the query of a conditional create, update, delete or
// reference. It must have criteria and nothing else, and is never lenient.
func (p Parser) Condition(resourceType, raw string) (Query, error) {
	values, err := Split(raw)
	if err != nil {
		return Query{}, err
	}
	p.Lenient = false
	q, err := p.Parse(resourceType, values)
	if err == nil && (len(q.Criteria) == 0 || len(q.Includes) > 0 || q.After != nil) {
		err = fhir.Errorf(fhir.Unreadable, "A condition needs search criteria, such as identifier=system|value, and no includes.")
	}
	q.Count, q.Total, q.Sort = 2, false, nil
	return q, err
}

func (p Parser) apply(q *Query, name, value string) error {
	var err error
	switch stem, modifier, _ := strings.Cut(name, ":"); {
	case name == CursorParam, name == "_format", name == "_pretty":
		return nil
	case name == "_elements", name == "_summary" && slices.Contains([]string{"true", "false", "text", "data"}, value):
		return nil // Hints that a server may pass over. They filter nothing.
	case name == "_summary":
		err = oneOf(name, value, "count", "true", "false", "text", "data")
	case name == "_total":
		q.Total, q.NoTotal = value != "none", value == "none"
		err = oneOf(name, value, "none", "estimate", "accurate")
	case name == "_count":
		q.Count, err = Count(value)
	case name == "_sort":
		err = q.sortBy(value)
	case stem == "_include" || stem == "_revinclude":
		err = q.include(value, modifier, stem == "_revinclude")
	default:
		var criterion Criterion
		if criterion, err = p.criterion(q.Type, name, value); err == nil {
			q.Criteria = append(q.Criteria, criterion)
		}
	}
	if err == nil {
		q.Used.Add(name, value)
	}
	return err
}

// Count reads _count. A larger one than MaxCount gives MaxCount, as FHIR allows.
func Count(value string) (int, error) {
	count, err := strconv.Atoi(value)
	if err != nil || count < 0 {
		return 0, fhir.Errorf(fhir.Unreadable, "_count is %s; it must be a whole number from 0.", fhir.Quote(value))
	}
	return min(count, MaxCount), nil
}

func oneOf(name, value string, allowed ...string) error {
	if slices.Contains(allowed, value) {
		return nil
	}
	return fhir.Errorf(fhir.Unreadable, "%s is %s; it must be one of %s.", name, fhir.Quote(value), strings.Join(allowed, ", "))
}

func lookup(resourceType, name string) (Param, error) {
	param, ok := Lookup(resourceType, name)
	if ok {
		return param, nil
	}
	var names []string
	for _, known := range Params(resourceType) {
		names = append(names, known.Name)
	}
	return param, unknown("%s has no search parameter %s. It has: %s.", resourceType, fhir.Quote(name), strings.Join(names, ", "))
}

func (q *Query) sortBy(value string) error {
	sorts := q.Sort
	for key := range strings.SplitSeq(value, ",") {
		name, descending := strings.CutPrefix(strings.TrimSpace(key), "-")
		param, err := lookup(q.Type, name)
		if err != nil {
			return err
		}
		if param.OfOrder() {
			return fhir.Errorf(fhir.Unreadable, "A search cannot be sorted by %s.", param.Name)
		}
		if q.Type == fhir.AuditEvent && param.Column != ColumnLastUpdated {
			return fhir.Errorf(fhir.Unreadable, "AuditEvents are sorted only by date.")
		}
		sorts = append(sorts, Sort{param, descending})
	}
	if len(sorts) > maxSorts {
		return fhir.Errorf(fhir.Unreadable, "_sort may name %d parameters at most.", maxSorts)
	}
	q.Sort = sorts
	return nil
}

func (q *Query) include(value, modifier string, reverse bool) error {
	if value == "*" && !reverse {
		value = q.Type + ":*"
	}
	parts := append(strings.Split(value, ":"), "")
	if len(parts) < 3 || len(parts) > 4 || !fhir.IsResourceType(parts[0]) || (parts[2] != "" && !fhir.IsResourceType(parts[2])) {
		return fhir.Errorf(fhir.Unreadable, "The include %s must be Type:parameter or Type:parameter:TargetType.", fhir.Quote(value))
	}
	include := Include{Source: parts[0], Target: parts[2], Reverse: reverse, Iterate: modifier != ""}
	switch {
	case modifier != "" && modifier != "iterate" && modifier != "recurse":
		return fhir.Errorf(fhir.Unreadable, "An include takes only the modifier :iterate, not %s.", fhir.Quote(modifier))
	case reverse && include.Source == fhir.AuditEvent:
		return fhir.Errorf(fhir.Unreadable, "AuditEvents cannot be included. Search them by entity.")
	case !reverse && !include.Iterate && include.Source != q.Type:
		return fhir.Errorf(fhir.Unreadable, "The include %s does not start from %s. Use _include:iterate to go on from included resources.",
			fhir.Quote(value), q.Type)
	}
	params := slices.DeleteFunc(slices.Clone(Params(include.Source)), func(p Param) bool {
		return p.Kind != Reference || (parts[1] != "*" && p.Name != parts[1])
	})
	if len(params) == 0 {
		return unknown("%s has no reference parameter %s to include by.", include.Source, fhir.Quote(parts[1]))
	}
	for _, include.Param = range params {
		q.Includes = append(q.Includes, include)
	}
	return nil
}
