package presenter

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/worklist"
)

// Selected is one of the orders on which an action is to be taken at once.
type Selected struct {
	Row
	// Operations is empty if the order is left out, and HoldsReview is set if that is for a result's sake.
	Operations  []VersionedOperation
	HoldsReview bool
}

// VersionedOperation is an operation on the version that the viewer was shown.
type VersionedOperation struct {
	worklist.Operation
	Version int
}

// Selection says what an action comes to for each of some orders, in the order in which they are given.
func (p *Presenter) Selection(ctx context.Context, ids []order.ID, action order.Action) ([]Selected, error) {
	missing := fhir.Errorf(fhir.NotFound, "One of these orders is no longer on your worklist. Nothing was done. Choose them again.")
	if slices.ContainsFunc(ids, func(id order.ID) bool { return !isOrderID(string(id)) }) {
		return nil, missing
	}
	items, err := p.Store.Worklist(ctx, p.Actor.Party,
		worklist.Query{From: worklist.Urgent, To: worklist.Closed, Orders: ids, Count: len(ids)})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(items, func(a, b worklist.Item) int { return slices.Index(ids, a.Order) - slices.Index(ids, b.Order) })
	rows, err := p.rows(ctx, items)
	if len(rows) != len(ids) {
		return nil, fhir.ErrorOr(err, missing)
	}
	selection := make([]Selected, len(rows))
	for i, item := range items {
		selection[i].Row = rows[i]
		if err := p.plan(ctx, &selection[i], item, action); err != nil {
			return nil, err
		}
	}
	return selection, nil
}

func (p *Presenter) plan(ctx context.Context, s *Selected, item worklist.Item, action order.Action) error {
	o, err := p.Store.Order(ctx, item.Order)
	if err != nil {
		return err
	}
	settings, err := p.Store.PartySettings(ctx, o.Parties()...)
	if err != nil {
		return err
	}
	s.HoldsReview = item.HoldsReview(o.Order)
	for _, operation := range item.InBulk(o.Order, action, order.Env{Settings: settings}) {
		if _, loaded := p.read[operation.On]; !loaded {
			if err := p.load(ctx, operation.On); err != nil {
				return err
			}
		}
		if record := p.read[operation.On]; record != nil {
			s.Operations = append(s.Operations, VersionedOperation{operation, record.Version})
		}
	}
	return nil
}

var orderedRef = regexp.MustCompile(`\b(Task|[A-Za-z]+Request|NutritionOrder|VisionPrescription|RequestGroup)/[\w-]+(\.[\w-]+)*`)

// RefusalWords rewords why a command was refused, for a line that names its order already.
func RefusalWords(refusal *fhir.Error) string {
	text := staffWords(orderedRef.ReplaceAllString(refusal.Message(), "this order"))
	if rest, starts := strings.CutPrefix(text, "this order"); starts {
		return "This order" + rest
	}
	return text
}
