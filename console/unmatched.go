package console

import (
	"net/http"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/query"
)

type unmatchedData struct {
	Entries []presenter.Unmatched
	Total   int
	// Next is the offset of the next page, or 0 if there is none.
	Next int
	Done string
}

var unmatchedDone = map[string]string{
	string(order.Fulfill): "The order is placed.", interaction.OpMatchOrder: "The result has reached its order.", interaction.OpDismiss: "Dismissed.",
}

func (v *visit) loadUnmatched() (page, error) {
	data := &unmatchedData{Done: unmatchedDone[v.field("done")]}
	offset, err := query.Offset(v.field("offset"))
	if err == nil {
		data.Entries, data.Total, err = v.presenter.Unmatched(v.ctx, offset)
	}
	if offset+query.UnmatchedPage < data.Total {
		data.Next = offset + query.UnmatchedPage
	}
	return page{Title: "Unmatched", Data: data}, err
}

func (v *visit) unmatched() error {
	p, err := v.loadUnmatched()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "unmatched", p)
}

// settleUnmatched orders, matches or dismisses one entry.
func (v *visit) settleUnmatched() error {
	in, refusal := v.settlement()
	if refusal == nil {
		_, refusal = v.submit(in)
	}
	if refusal == nil {
		return v.redirect("/console/unmatched?done=" + in.Operation)
	}
	p, err := v.loadUnmatched()
	if err != nil {
		return err
	}
	return v.retry("unmatched", p, refusal)
}

func (v *visit) settlement() (interaction.Interaction, error) {
	_, ref, ok := fhir.SplitLiteral(v.field("on"))
	in := interaction.Interaction{Kind: interaction.Operate, Type: ref.Type, ID: ref.ID, Operation: v.field("action"), Resource: fhir.New("Parameters")}
	switch {
	case !ok || unmatchedDone[in.Operation] == "":
		return in, fhir.Errorf(fhir.NotFound, "There is no such entry or action. Open the list again.")
	case in.Operation == string(order.Fulfill):
		in.Type, in.ID = "", ""
		in.Resource.Add("parameter", parameter("request", "valueReference", ref.Element()))
	case in.Operation == interaction.OpDismiss && v.field("reason") == "":
		return in, errEmpty("Why it needs no order")
	case in.Operation == interaction.OpDismiss:
		in.Resource.Add("parameter", parameter("reason", "valueString", fhir.Text(v.field("reason"))))
	default:
		task, err := v.taskNumbered(v.field("order"))
		if err != nil {
			return in, err
		}
		in.Resource.Add("parameter", parameter("order", "valueReference", task.Ref().Element()))
	}
	return in, nil
}

// taskNumbered returns the actor's Task in the one order that has a number.
func (v *visit) taskNumbered(number string) (order.TaskID, error) {
	if number == "" {
		return "", errEmpty("The order's number")
	}
	ids, err := v.presenter.Identified(v.ctx, number)
	var tasks []order.TaskID
	for _, id := range ids {
		o, err := v.Store.Order(v.ctx, id)
		if err != nil {
			return "", err
		}
		if o != nil && o.Current(v.actor().Party) != nil {
			tasks = append(tasks, o.Current(v.actor().Party).ID)
		}
	}
	if len(tasks) != 1 {
		return "", fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "%d of the sender's orders have the number %s. Nothing was done.", len(tasks), fhir.Quote(number)))
	}
	return tasks[0], nil
}
