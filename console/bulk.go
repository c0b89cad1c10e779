package console

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/worklist"
	"github.com/orderloop/orderloop/internal/write"
)

// mostAtOnce is two pages of the worklist.
const mostAtOnce = 2 * pageSize

type bulkData struct {
	bulkForm
	Lines      []bulkLine
	Colleagues []worklist.Person
	// Count is how many orders the action will be taken on or, once it is Finished, was.
	Count    int
	Finished bool
	Back     string
}

// bulkLine is one order, and what becomes of it.
type bulkLine struct {
	presenter.Selected
	// Plan stands for the order and the operations that the user agrees to. It is empty if there are none.
	Plan string
	// Problem says why it is left out, or was not done.
	Problem string
	// Unknown is set if its command was sent and no answer came.
	Unknown bool
}

func (v *visit) loadBulk() (*bulkData, error) {
	form := slices.IndexFunc(bulkForms, func(f bulkForm) bool { return string(f.Action) == v.field("action") })
	var ids []order.ID
	for _, id := range v.c.Request.Form["order"] {
		if len(ids) <= mostAtOnce && !slices.Contains(ids, order.ID(id)) {
			ids = append(ids, order.ID(id))
		}
	}
	switch {
	case form < 0 || v.field("as") != "":
		return nil, fhir.Errorf(fhir.NotFound, "That cannot be done to many orders at once. Open each order.")
	case len(ids) == 0 || len(ids) > mostAtOnce:
		return nil, fhir.Errorf(fhir.Invalid, "Tick 1 to %d orders on the worklist, and then choose what to do.", mostAtOnce)
	}
	list, _ := url.ParseQuery(v.field("list"))
	data := &bulkData{bulkForm: bulkForms[form], Back: v.prefix + "/console" + queryString(list)}
	selection, err := v.presenter.Selection(v.ctx, ids, data.Action)
	if err != nil {
		return nil, err
	}
	for _, s := range selection {
		line := bulkLine{Selected: s}
		switch {
		case s.HoldsReview:
			line.Problem = "A result is waiting to be reviewed. Open this order by itself."
		case len(s.Operations) == 0:
			line.Problem = data.unfit + "."
		default:
			line.Plan = planOf(s)
			data.Count++
		}
		data.Lines = append(data.Lines, line)
	}
	data.problemsFirst()
	data.Colleagues, err = v.presenter.Colleagues(v.ctx, v.caller.Party)
	return data, err
}

func planOf(s presenter.Selected) string {
	plan := string(s.Order)
	for _, operation := range s.Operations {
		plan += fmt.Sprint(" ", operation.Action, " ", operation.On.Versioned(operation.Version))
	}
	return plan
}

func (d *bulkData) problemsFirst() {
	slices.SortStableFunc(d.Lines, func(a, b bulkLine) int { return min(len(b.Problem), 1) - min(len(a.Problem), 1) })
}

// Left is how many of the orders are left out, or were not done.
func (d *bulkData) Left() int { return len(d.Lines) - d.Count }

// bulkPage shows what an action would do to each of the ticked orders.
func (v *visit) bulkPage() error {
	data, err := v.loadBulk()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "bulk", page{Title: data.Label, Data: data})
}

// bulk takes the action on each order as a command of its own, so that one which is refused does not hold back the rest.
func (v *visit) bulk() error {
	data, err := v.loadBulk()
	if err != nil {
		return err
	}
	p := page{Title: data.Label, Data: data}
	parameters, err := v.bulkParameters(data)
	if err != nil {
		return v.retry("bulk", p, err)
	}
	// What has been done must be shown, however long it took.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(v.ctx), mostAtOnce*v.Gate.Guard.QueryTime)
	defer cancel()
	v.ctx, data.Count, data.Finished = ctx, 0, true
	form, stopped := v.formDigest(), false // A form that is sent twice gives no order a second command.
	for i := range data.Lines {
		switch line := &data.Lines[i]; {
		case line.Problem != "":
		case !slices.Contains(v.c.Request.PostForm["plan"], line.Plan):
			line.Problem = "It has changed since you chose it. Open it, and look at its timeline."
		case stopped:
			line.Problem = "It was not tried, because the server had stopped answering. Try again in a moment."
		default:
			cmd := write.Command{Entries: v.bulkEntries(line.Selected, parameters), Fingerprint: form, IdempotencyKey: keyPrefix + form +
				string(line.Order)}
			if _, err := v.submitCommand(cmd); err != nil {
				refusal := v.faults().Refusal(err)
				v.faults().Audit(v.ctx, v.base(), v.event(), refusal)
				line.Problem, line.Unknown = presenter.RefusalWords(refusal), refusal.Fault == fhir.Undecided
				stopped = line.Unknown || refusal.Fault == fhir.Unavailable
			} else {
				data.Count++
			}
		}
	}
	data.problemsFirst()
	return v.render(http.StatusOK, "bulk", p)
}
