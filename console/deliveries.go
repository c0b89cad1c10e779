package console

import (
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

var channelNames = map[store.ChannelKind]string{
	store.Notify: "Subscription", store.Send: "Sending an order", store.Report: "Reporting on an order",
	store.TakeUp: "Looking for new orders", store.Reply: "Answering a message", store.Notice: "Sending a notice", store.Alerts: "Alerts to ",
}

type delivery struct {
	*store.Channel
	What    string
	To      presenter.Party
	Backlog int64
}

func (v *visit) deliveries() error {
	const most = 500
	channels, err := v.Store.Channels(v.ctx, v.caller.Party, most)
	if err != nil {
		return err
	}
	var all []delivery
	for _, c := range channels {
		contact, err := v.Store.ContactLabel(v.ctx, c)
		if err != nil {
			return err
		}
		all = append(all, delivery{c, channelNames[c.Kind] + contact, v.presenter.Party(c.Party), c.LastEvent - c.Delivered})
	}
	return v.render(http.StatusOK, "deliveries", page{Title: "Deliveries", Data: all})
}

func (v *visit) retryDelivery() error {
	if err := v.caller.Scopes.Require("Subscription", scope.Update); err != nil {
		return err
	}
	id, _ := uuid.Parse(v.c.Param("id")) // No channel has the zero id.
	from, err := strconv.ParseInt("0"+v.field("from"), 10, 64)
	if err != nil {
		return fhir.Errorf(fhir.Unreadable, "Give the number of the first event to send again.")
	}
	if err := admin.RetryDelivery(v.ctx, v.Store, v.caller.Party, id, from); err != nil {
		return err
	}
	if err := v.Store.Audit(v.ctx, v.base(), v.event()); err != nil {
		return err
	}
	return v.redirect("/console/deliveries?done=retry")
}
