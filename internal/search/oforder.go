package search

import (
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The columns of a Task's order.
const (
	ColumnNumber   Column = "number"
	ColumnAssignee Column = "assignee"
)

// OfOrder reports whether the parameter is about a Task's order, not about the Task's content.
func (p Param) OfOrder() bool { return p.Column == ColumnNumber || p.Column == ColumnAssignee }

// Numbered holds for the Tasks of the orders with any of the short numbers.
type Numbered struct{ Any []order.Number }

// Assigned holds for the Task that stands for an order which the searcher has handed to any of the people, each named as system|value.
// With none it holds if that is anybody, and with Not if it is nobody.
type Assigned struct {
	Any []string
	Not bool
}

func (Numbered) criterion() {}
func (Assigned) criterion() {}

func orderCriterion(param Param, modifier string, values []string, value string) (Criterion, error) {
	switch {
	case modifier == "missing" && param.Column == ColumnNumber: // Every order has one, as every Task has an id.
		return Values{Column: ColumnID, Any: []string{""}, Not: value == "false"}, oneOf(param.Name+":missing", value, "true", "false")
	case modifier == "missing":
		return Assigned{Not: value == "true"}, oneOf(param.Name+":missing", value, "true", "false")
	case modifier != "":
		return nil, errModifier(param, modifier)
	}
	var numbered Numbered
	var assigned Assigned
	for _, value := range values {
		number, isNumber := order.ParseNumber(value)
		parts := mapped(splitEscaped(value, '|'), func(s string) string { return s })
		switch {
		case param.Column == ColumnNumber && !isNumber:
			return nil, fhir.Errorf(fhir.Unreadable, "%s is no order's number. A digit is wrong or missing.", fhir.Quote(value))
		case param.Column == ColumnAssignee && len(parts) < 2:
			return nil, fhir.Errorf(fhir.Unreadable, "The parameter assignee names a person as system|value, and %s does not.", fhir.Quote(value))
		}
		numbered.Any, assigned.Any = append(numbered.Any, number), append(assigned.Any, strings.Join(parts, "|"))
	}
	if param.Column == ColumnNumber {
		return numbered, nil
	}
	return assigned, nil
}
