package console

import (
	"net/http"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/worklist"
)

// toNobody is the choice that takes an order off everybody's own list. No person's key is without a bar.
const toNobody = "nobody"

type handOverData struct {
	presenter.Row
	Colleagues []worklist.Person
}

func (v *visit) loadHandOver() (*handOverData, error) {
	o, err := v.presenter.Order(v.ctx, order.ID(v.c.Param("id")), v.caller.Actor)
	if err != nil {
		return nil, err
	}
	colleagues, err := v.presenter.Colleagues(v.ctx, v.caller.Party)
	return &handOverData{o.Row, colleagues}, err
}

func (v *visit) handOverPage() error {
	data, err := v.loadHandOver()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "hand-over", page{Title: "Hand over", Data: data})
}

func (v *visit) handOver() error {
	data, err := v.loadHandOver()
	if err != nil {
		return err
	}
	parameters, err := v.handOverParameters(data.Colleagues)
	if err == nil {
		_, task, _ := fhir.SplitLiteral(data.Task)
		_, err = v.submit(interaction.Interaction{
			Kind: interaction.Operate, Type: task.Type, ID: task.ID, Operation: string(order.HandOver), Resource: parameters,
		})
	}
	if err != nil {
		return v.retry("hand-over", page{Title: "Hand over", Data: data}, err)
	}
	return v.redirect("/console/orders/" + string(data.Order) + "?done=" + string(order.HandOver))
}

func (v *visit) handOverParameters(colleagues []worklist.Person) (*fhir.Resource, error) {
	parameters := fhir.New("Parameters").Add("parameter", parameter("reason", "valueString", fhir.Text(v.field("reason"))))
	to := worklist.PersonKey(v.field("to"))
	switch i := slices.IndexFunc(colleagues, func(p worklist.Person) bool { return p.Key() == to }); {
	case to == toNobody:
		return parameters, nil
	case to == "":
		return nil, errEmpty("Hand over to")
	case i < 0:
		return nil, fhir.Errorf(fhir.Invalid, "That person can no longer work on orders. Nothing was done. Choose somebody else.")
	default:
		return parameters.Add("parameter", parameter("to", "valueReference", colleagues[i].Reference())), nil
	}
}

// MyKey identifies the person who is signed in.
func (p page) MyKey() worklist.PersonKey { return p.me() }
