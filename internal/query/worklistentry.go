package query

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/worklist"
)

// worklistEntry is $worklist-entry.
func (v View) worklistEntry(ctx context.Context, task fhir.Ref) (*fhir.Resource, error) {
	record, err := v.Store.Read(ctx, v.Actor.Party, task)
	if err != nil {
		return nil, err
	}
	var items []worklist.Item
	if record.Order != "" {
		items, err = v.Store.Worklist(ctx, v.Actor.Party,
			worklist.Query{From: worklist.Urgent, To: worklist.Closed, Orders: []order.ID{record.Order}, Count: 1})
	}
	if len(items) == 0 {
		return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "%s is in no order that is on your worklist.", task))
	}
	item := items[0]
	entry := fhir.New("Parameters").Add("parameter",
		part("number", "valueString", fhir.Text(item.Number.String())), part("waitingForUs", "valueBoolean", fhir.Boolean(item.Ours)))
	for _, flag := range item.At(time.Now()) {
		entry.Add("parameter", part("flag", "valueCode", fhir.Text(string(flag))))
	}
	if item.Assignee == "" {
		return entry, nil
	}
	o, err := v.Store.Order(ctx, record.Order)
	if err == nil && o.Assignees[v.Actor.Party].Key() != "" {
		entry.Add("parameter", part("assignee", "valueReference", o.Assignees[v.Actor.Party].Reference()))
	}
	return entry, err
}
