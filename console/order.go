package console

import (
	"net/http"
	"net/url"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
)

const timelineSize = 100

type orderData struct {
	*presenter.Order
	Timeline presenter.Timeline
	Thread   presenter.Thread
	// Actor is the party whose actions the page offers. As is the same if the operator is acting for it.
	Actor, As presenter.Party
	// Done says what the user has just done.
	Done     string
	Workflow *presenter.Workflow
	UI       []temporalLink
}

// actor returns in whose name the page's actions are taken.
func (v *visit) actor() order.Actor {
	if as := v.field("as"); as != "" && v.isOperator() {
		return order.Actor{Party: order.PartyID(as), Through: order.Operator}
	}
	return v.caller.Actor
}

func (v *visit) load() (*orderData, error) {
	o, err := v.presenter.Order(v.ctx, order.ID(v.c.Param("id")), v.actor())
	data := &orderData{Order: o, Actor: v.presenter.Party(v.actor().Party)}
	if v.actor() != v.caller.Actor {
		data.As = data.Actor
	}
	return data, err
}

func (v *visit) order() error {
	data, err := v.load()
	if err != nil {
		return err
	}
	if data.Timeline, err = v.presenter.Timeline(v.ctx, data.Order, v.field("older"), timelineSize); err != nil {
		return err
	}
	if data.Thread, err = v.presenter.Thread(v.ctx, data.Order); err != nil {
		return err
	}
	data.Done = forms[order.Action(v.field("done"))].done
	if v.isOperator() {
		w := presenter.ReadWorkflow(v.ctx, v.Temporal.Client, v.Temporal.Namespace, data.Order.Order, v.field("run"))
		data.Workflow, data.UI = &w, v.temporalLinks(data.Order, w)
	}
	return v.render(http.StatusOK, "order", page{Title: "Order", Data: data})
}

func (v *visit) resource() error {
	ref := fhir.Ref{Type: v.c.Param("type"), ID: v.c.Param("id")}
	if !fhir.IsResourceType(ref.Type) || !fhir.ValidID(ref.ID) {
		return fhir.Errorf(fhir.NotFound, "There is no such record.")
	}
	summary, leaves, err := v.presenter.Resource(v.ctx, ref)
	if err != nil {
		return err
	}
	chain, err := v.presenter.Chain(v.ctx, ref)
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "resource", page{Title: summary.Label, Data: struct {
		presenter.Attached
		Leaves []fhir.Leaf
		Chain  []presenter.Attached
	}{summary, leaves, chain}})
}

// toOrder leads to the order of a Task or a Request, and says what was done.
func (v *visit) toOrder(resource *fhir.Resource, done order.Action) error {
	orders, err := v.presenter.Identified(v.ctx, resource.Ref().String())
	if err != nil {
		return err
	}
	if len(orders) == 0 {
		return v.home()
	}
	return v.redirect("/console/orders/" + string(orders[0]) + queryString(url.Values{}, "done", done, "as", v.field("as")))
}

func (p page) StatusName(status string) string     { return presenter.StatusName(status) }
func (p page) PriorityName(priority string) string { return presenter.PriorityName(priority) }
