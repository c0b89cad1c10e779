package presenter

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

// indication says why an order was placed.
func (p *Presenter) indication(request, task *store.Record) string {
	r := cmp.Or(request, task)
	return p.say(r, fhir.List(slices.Concat(r.Resource.All("reasonCode"), r.Resource.All("reasonReference"))...))
}

// stateReason says why an order stands as it does: why it was declined or held, what a review is about, or how far the work has come.
func (p *Presenter) stateReason(item worklist.Item) string {
	if waited := p.read[item.Waited.Ref()]; waited != nil {
		r := waited.Resource
		about := r.Get("description").String()
		if waited.Creator == order.Server {
			about = staffWords(about)
		}
		if why := cmp.Or(about, reasonWords(r.Get("statusReason")), reasonWords(r.Get("reasonCode"))); why != "" {
			return why
		}
	}
	task := p.read[item.Task.Ref()].Resource
	if item.Status == order.Completed { // How far it had come is no longer news.
		return reasonWords(task.Get("statusReason"))
	}
	return cmp.Or(reasonWords(task.Get("statusReason")), fhir.Words(task.Get("businessStatus")))
}

// openQuestions returns the latest question on each Task that waits for an answer.
func (p *Presenter) openQuestions(ctx context.Context, items []worklist.Item) (map[fhir.Ref]string, error) {
	var asking []fhir.Ref
	for _, item := range items {
		if slices.Contains(item.Flags, worklist.Information) {
			asking = append(asking, item.Task.Ref())
		}
	}
	if len(asking) == 0 {
		return nil, nil
	}
	page, err := p.Store.Search(ctx, p.Actor.Party, search.Where("Communication",
		search.Referring("Communication", "about", asking...), search.Coded("Communication", []string{"category"}, compose.Question)))
	questions := map[fhir.Ref]string{}
	for _, record := range page.Records { // The newest come first.
		for _, about := range record.Targets(record.Resource.All("about")...) {
			if questions[about] == "" {
				p.read[record.Ref], questions[about] = record, fhir.Plain(fhir.List(record.Resource.All("payload.contentString")...))
			}
		}
	}
	return questions, err
}
