package store

import (
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// builder collects the values of a query as it is put together. No value ever
// goes into the SQL itself.
type builder struct{ args []any }

func (b *builder) bind(value any) string {
	b.args = append(b.args, value)
	return "$" + strconv.Itoa(len(b.args))
}

func (b *builder) values() []any { return b.args }

// planned returns a query that is planned for its own values.
func (b *builder) planned(sql string) query { return query{sql: sql, args: b.args, replan: true} }

func anyOf(conditions []string) string { return "(" + strings.Join(conditions, " OR ") + ")" }
func allOf(conditions []string) string { return "(" + strings.Join(conditions, " AND ") + ")" }

func negated(condition string, not bool) string {
	if not {
		return "(" + condition + ") IS NOT TRUE"
	}
	return condition
}

// criterion is the condition on a row of resources, of the given type.
func (b *builder) criterion(viewer order.PartyID, row, resourceType string, criterion search.Criterion) string {
	switch c := criterion.(type) {
	case search.Terms:
		terms := b.bind(append([]search.Term{}, c.Any...)) + "::bigint[]"
		if len(c.Patients) > 0 {
			named := "t.type = 'Patient' AND t.id = ANY (" + b.bind(c.Patients) + "::text[]) AND " + b.access(viewer, "t", "1").either()
			terms = "(" + terms + " || " + b.withMerged(named, c.Mask) + ")"
		}
		return negated(row+".terms && "+terms, c.Not)
	case search.Values:
		return negated(b.column(row+"."+string(c.Column), c.Any), c.Not)
	case search.Dates:
		return b.dates(row, resourceType, c)
	case search.Prefixes:
		var tests []string
		for _, text := range c.Any {
			pattern := likeEscaper.Replace(text) + "%"
			if c.Anywhere {
				pattern = "%" + pattern
			}
			tests = append(tests, "x.text LIKE "+b.bind(pattern))
		}
		return b.hasValue(row, resourceType, c.Param, tests)
	case search.Waiting:
		return b.waiting(viewer, row, c)
	case search.Numbered:
		numbers := make([]int64, len(c.Any))
		for i, number := range c.Any {
			numbers[i] = int64(number)
		}
		return isTask(row, "t ->> 'id' FROM orders, json_array_elements(state -> 'tasks') t WHERE number = ANY ("+b.bind(numbers)+"::bigint[])")
	case search.Assigned:
		assigned := "item ->> 'task' FROM worklist WHERE viewer = " + b.bind(viewer) + " AND item ? 'assignee'"
		if len(c.Any) > 0 {
			assigned += " AND item ->> 'assignee' = ANY (" + b.bind(c.Any) + "::text[])"
		}
		return negated(isTask(row, assigned), c.Not)
	case search.Chain:
		return b.chain(viewer, row, c)
	default:
		return "FALSE"
	}
}

// isTask is the condition that a row is one of the Tasks whose ids are selected.
func isTask(row, selected string) string {
	return "(" + row + ".type = 'Task' AND " + row + ".id = ANY (ARRAY(SELECT " + selected + ")))"
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

func (b *builder) column(column string, values []string) string {
	switch {
	case len(values) != 1:
		return column + " = ANY (" + b.bind(values) + "::text[])"
	case values[0] == "":
		return column + " IS NULL"
	default: // Unlike ANY, this lets an index give the rows in order.
		return column + " = " + b.bind(values[0])
	}
}

func (b *builder) hasValue(row, resourceType, param string, tests []string) string {
	return "EXISTS (SELECT FROM resource_values x WHERE x.key = " + row + ".key AND x.param = " +
		b.bind(resourceType+"."+param) + " AND " + anyOf(tests) + ")"
}

// How each prefix compares a stored span, and a stored instant, with the span
// from LOW up to HIGH that was asked for.
var dateTests = map[search.Prefix]struct{ span, instant string }{
	search.Equal:          {"x.low >= LOW AND x.low < HIGH AND x.high <= HIGH", "AT >= LOW AND AT < HIGH"},
	search.NotEqual:       {"x.low < LOW OR x.high > HIGH", "AT < LOW OR AT >= HIGH"},
	search.Greater:        {"x.high > HIGH", "AT >= HIGH"},
	search.Less:           {"x.low < LOW", "AT < LOW"},
	search.GreaterOrEqual: {"x.high > LOW", "AT >= LOW"},
	search.LessOrEqual:    {"x.low < HIGH", "AT < HIGH"},
	search.StartsAfter:    {"x.low >= HIGH", "AT >= HIGH"},
	search.EndsBefore:     {"x.high <= LOW", "AT < LOW"},
	search.Approximate:    {"x.low < HIGH AND x.high > LOW", "AT >= LOW AND AT < HIGH"},
}

func (b *builder) dates(row, resourceType string, c search.Dates) string {
	var tests []string
	for _, test := range c.Any {
		sql := dateTests[test.Prefix].span
		if c.Param.Column != "" {
			sql = strings.ReplaceAll(dateTests[test.Prefix].instant, "AT", row+"."+string(c.Param.Column))
		}
		if strings.Contains(sql, "LOW") {
			sql = strings.ReplaceAll(sql, "LOW", b.bind(test.Low))
		}
		if strings.Contains(sql, "HIGH") {
			sql = strings.ReplaceAll(sql, "HIGH", b.bind(test.High))
		}
		tests = append(tests, "("+sql+")")
	}
	if c.Param.Column != "" {
		return anyOf(tests)
	}
	return b.hasValue(row, resourceType, c.Param.Name, tests)
}

// chain finds the targets first, among those that the viewer reads, so that a
// chain cannot be used to ask questions about anybody else's.
func (b *builder) chain(viewer order.PartyID, row string, c search.Chain) string {
	var tests []string
	var terms search.Terms // A term names its type, so one test serves all types.
	for _, target := range c.Targets {
		if t, ok := target.Criterion.(search.Terms); ok && !t.Not && len(t.Patients) == 0 {
			terms.Any = append(terms.Any, t.Any...)
		} else {
			tests = append(tests, "(t.type = "+b.bind(target.Type)+" AND "+b.criterion(viewer, "t", target.Type, target.Criterion)+")")
		}
	}
	if len(terms.Any) > 0 {
		tests = append(tests, b.criterion(viewer, "t", "", terms))
	}
	found := "NOT t.deleted AND " + anyOf(tests) + " AND " + b.access(viewer, "t", "t.version").either()
	if c.FollowsMerges {
		return row + ".terms && " + b.withMerged(found, c.Mask)
	}
	return row + ".terms && ARRAY(SELECT t.identity # " + b.bind(c.Mask) + "::bigint FROM resources t WHERE " + found + ")"
}

// narrow reports whether a criterion is expected to leave few rows.
func narrow(criterion search.Criterion) bool {
	switch c := criterion.(type) {
	case search.Terms:
		return c.Narrow
	case search.Assigned:
		return !c.Not
	case search.Chain, search.Numbered:
		return true
	default:
		return false
	}
}
