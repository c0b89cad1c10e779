package write

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// notify sends the notices that a command's change to an order calls for.
func (x *execution) notify(ctx context.Context, o *lockedOrder) error {
	if x.caller == order.Operator && o.isNew { // An import is no news.
		return nil
	}
	env, err := x.orders.env(ctx, o)
	actor := x.caller
	if x.cmd.Actor.Through == order.Server && x.cmd.Form != Translated { // The party that the server acts for has done nothing itself.
		actor = order.Server
	}
	for _, told := range order.Notices(o.before, o.Order.Order, actor, env) {
		category := fhir.Coding{System: compose.SystemNotice, Code: string(told.Notice)}
		message := compose.Message{Category: category, About: told.About, From: order.Server, To: told.Party, Texts: []string{told.Notice.Text()}}
		x.publish(compose.Communication(message, o.Subject, x.tx.Now()), []order.PartyID{told.Party})
	}
	return err
}

// sendQuestionOrAnswer sends the words of a question, or of its answer, as a Communication.
func (x *decider) sendQuestionOrAnswer(ctx context.Context, d *decision, e order.TaskChanged, before, after *fhir.Resource) error {
	var texts []string
	for _, said := range append([]*fhir.Element{d.Reason}, fhir.Missing(after.All("note"), before.All("note"))...) {
		if text := said.Get("text").String(); text != "" {
			texts = append(texts, text)
		}
	}
	t := e.After
	sides := []order.PartyID{t.Placer, t.Fulfiller}
	message := compose.Message{About: t.ID, Texts: texts, Author: x.cmd.Origin.Person.Reference()}
	switch {
	case e.Action == order.RequestInformation:
		if len(texts) == 0 {
			message.Texts = []string{"The fulfiller needs more information."}
		}
		message.Category, message.From, message.To = compose.Question, t.Fulfiller, t.Placer
		x.publish(compose.Communication(message, d.Subject, x.tx.Now()), sides)
	case e.Action == order.ProvideInformation && len(texts) > 0:
		asked, err := x.tx.Search(ctx, x.caller, search.Query{Type: "Communication", Count: 1, Criteria: []search.Criterion{
			search.Referring("Communication", "about", t.ID.Ref()), search.Coded("Communication", []string{"category"}, compose.Question),
		}})
		if err != nil {
			return err
		}
		message.Category, message.From, message.To = compose.Reply, t.Placer, t.Fulfiller
		for _, input := range fhir.Missing(after.All("input"), before.All("input")) {
			if _, stored := x.cmd.Base.Local(input.Get("valueReference")); stored {
				message.Enclosed = append(message.Enclosed, input.Get("valueReference").Clone())
			}
		}
		answer := compose.Communication(message, d.Subject, x.tx.Now())
		for _, latest := range asked.Records {
			answer.Add("inResponseTo", latest.Ref.Element())
		}
		x.publish(answer, sides)
	}
	return nil
}

// deliver shares a party's own Communication with the other side of each Task
// that it is about. A new one from the placer answers an open question, unless its category makes it a message of the thread.
func (x *results) deliver(ctx context.Context, message *store.Record, isNew bool) error {
	earlier, err := x.tx.ReadAll(ctx, x.caller, message.Targets(message.Resource.All("inResponseTo")...)...)
	if err != nil {
		return err
	}
	var refs []fhir.Ref
	for _, record := range append(earlier, message) {
		refs = append(refs, record.Targets(slices.Concat(record.Resource.All("about"), record.Resource.All("partOf"), record.Resource.All("basedOn"))...)...)
	}
	refs = slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return ref.Type != "Task" })
	tasks, err := x.tx.ReadAll(ctx, x.caller, refs...)
	if len(refs) > 0 && len(tasks) == 0 && message.Resource.Status() != "preparation" {
		x.lost[message.Ref] = []*fhir.Element{refs[0].Element()}
	}
	if err != nil || message.Resource.Status() == "preparation" {
		return err
	}
	for _, task := range slices.DeleteFunc(tasks, func(r *store.Record) bool { return isActivity(r, nil) }) {
		o, err := x.orders.get(ctx, task.Order)
		if err != nil {
			return err
		}
		t := o.Task(order.TaskID(task.Ref.ID))
		if x.caller != t.Placer && x.caller != t.Fulfiller {
			continue
		}
		if err := x.checkAbout(ctx, o.Order, message, message.Resource); err != nil {
			return err
		}
		readers, kind := o.audience(t), order.MessageKindOf(message.Resource)
		if to := o.Correspondent(t, x.caller); kind != "" && kind != order.ReadReceipt && to != "" && !slices.Contains(readers, to) {
			readers = append(readers, to) // It has dropped out, and this is a reply to it.
		}
		if err := x.grants.grant(ctx, o.ID, readers, attachment{from: x.caller, refs: []fhir.Ref{message.Ref}, about: o.Order}); err != nil {
			return err
		}
		if kind != "" {
			if err := x.addToThread(o, t, message, kind); err != nil {
				return err
			}
		} else if isNew && t.Awaiting && x.caller == t.Placer && x.caller != t.Fulfiller {
			if _, err := x.rules.decide(ctx, o, order.Command{Action: order.ProvideInformation, Task: t.ID}, compose.Sent{}); err != nil {
				return err
			}
		}
	}
	return nil
}
