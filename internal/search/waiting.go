package search

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The columns of the wait that is running on a Task.
const (
	ColumnDue   Column = "due"
	ColumnStage Column = "stage"
	ColumnParty Column = "party"
)

// OfWait reports whether the parameter is about a Task's running clock, not about the Task's content.
func (p Param) OfWait() bool {
	return slices.Contains([]Column{ColumnDue, ColumnStage, ColumnParty}, p.Column)
}

// Waiting holds if a clock that meets the criterion, or with nil any clock, is
// running on the Task. With Not it holds if none is.
type Waiting struct {
	Criterion Criterion
	Not       bool
}

func (Waiting) criterion() {}

func (p Parser) waitCriterion(param Param, modifier string, values []string, value string) (Criterion, error) {
	switch {
	case modifier == "missing":
		return Waiting{Not: value == "true"}, oneOf(param.Name+":missing", value, "true", "false")
	case param.Kind == Date && modifier == "":
		dates, err := p.dateCriterion(param, values)
		return Waiting{Criterion: dates}, err
	case param.Column == ColumnDue && modifier == "":
		past := Dates{Param: param, Any: []DateTest{{Less, fhir.Span{Low: p.Now, High: p.Now}}}}
		return Waiting{Criterion: past, Not: value == "false"}, oneOf(param.Name, value, "true", "false")
	case param.Column == ColumnDue || (modifier != "" && modifier != "not"):
		return nil, errModifier(param, modifier)
	}
	for _, stage := range values {
		if param.Column == ColumnStage && !slices.Contains(order.Stages, order.Stage(stage)) {
			return nil, fhir.Errorf(fhir.Unreadable, "There is no stage %s. The stages are %v.", fhir.Quote(stage), order.Stages)
		}
	}
	return Waiting{Criterion: Values{Column: param.Column, Any: values}, Not: modifier == "not"}, nil
}
