package command

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// The categories of the Communications that carry a question and its answer.
var (
	question = fhir.Coding{System: systemNotice, Code: "information-requested"}
	reply    = fhir.Coding{System: systemNotice, Code: "information-provided"}
)

func (x *execution) newCommunication(o *store.Order, about order.TaskID, category fhir.Coding, from, to order.PartyID, texts ...string) *fhir.Resource {
	message := fhir.New("Communication").Set("status", fhir.Text("completed")).Add("category", category.Concept("")).
		Add("about", about.Ref().Element()).Set("sent", fhir.Instant(x.tx.Now())).
		Add("recipient", to.Reference()).Set("sender", from.Reference())
	if o.Subject.Type == "Patient" || o.Subject.Type == "Group" {
		message.Set("subject", o.Subject.Element())
	}
	for _, text := range texts {
		message.Add("payload", fhir.Object(fhir.Field("contentString", fhir.Text(text))))
	}
	return message
}

// tell sends a notice, once however many steps of a command call for it.
func (x *execution) tell(o *store.Order, told order.Told) {
	if !x.told[told] {
		x.told[told] = true
		category := fhir.Coding{System: systemNotice, Code: string(told.Notice)}
		x.publish(x.newCommunication(o, told.About, category, order.Server, told.Party, told.Notice.Text()), []order.PartyID{told.Party})
	}
}

// converse sends the words of a question, or of its answer, as a Communication.
func (x *execution) converse(ctx context.Context, d *deciding, e order.TaskChanged, before, after *fhir.Resource) error {
	var texts []string
	for _, said := range append([]*fhir.Element{d.reason}, fhir.Missing(after.All("note"), before.All("note"))...) {
		if text := said.Get("text").String(); text != "" {
			texts = append(texts, text)
		}
	}
	t := e.After
	sides := []order.PartyID{t.Placer, t.Fulfiller}
	switch {
	case e.Action == order.RequestInformation:
		if len(texts) == 0 {
			texts = []string{"The fulfiller needs more information."}
		}
		x.publish(x.newCommunication(d.Order, t.ID, question, t.Fulfiller, t.Placer, texts...), sides)
	case e.Action == order.ProvideInformation && len(texts) > 0:
		asked, err := x.tx.Search(ctx, x.caller, search.Query{Type: "Communication", Count: 1, Criteria: []search.Criterion{
			search.Referring("Communication", "about", t.ID.Ref()), search.Coded("Communication", []string{"category"}, question),
		}})
		if err != nil {
			return err
		}
		answer := x.newCommunication(d.Order, t.ID, reply, t.Placer, t.Fulfiller, texts...)
		for _, latest := range asked.Records {
			answer.Add("inResponseTo", latest.Ref.Element())
		}
		x.publish(answer, sides)
	}
	return nil
}

// deliver shares a party's own Communication with the other side of each Task
// that it is about. A new one from the placer answers an open question.
func (x *execution) deliver(ctx context.Context, message *store.Record, isNew bool) error {
	earlier, err := x.tx.ReadAll(ctx, x.caller, message.Targets(message.Resource.All("inResponseTo")...)...)
	if err != nil {
		return err
	}
	var refs []fhir.Ref
	for _, record := range append(earlier, message) {
		refs = append(refs, record.Targets(slices.Concat(record.Resource.All("about"), record.Resource.All("partOf"), record.Resource.All("basedOn"))...)...)
	}
	tasks, err := x.tx.ReadAll(ctx, x.caller, slices.DeleteFunc(refs, func(ref fhir.Ref) bool { return ref.Type != "Task" })...)
	if err != nil || message.Resource.Status() == "preparation" {
		return err
	}
	for _, task := range slices.DeleteFunc(tasks, func(r *store.Record) bool { return isActivity(r, nil) }) {
		w, err := x.order(ctx, task.Order)
		if err != nil {
			return err
		}
		t := w.Task(order.TaskID(task.Ref.ID))
		if x.caller != t.Placer && x.caller != t.Fulfiller {
			continue
		}
		if err := x.checkAbout(w.Order, message, message.Resource); err != nil {
			return err
		}
		if err := x.pass(ctx, w.ID, w.audience(t), offer{from: x.caller, refs: []fhir.Ref{message.Ref}}); err != nil {
			return err
		}
		if isNew && t.Awaiting && x.caller == t.Placer && x.caller != t.Fulfiller {
			if _, err := x.decide(ctx, w, order.Command{Action: order.ProvideInformation, Task: t.ID}, content{}); err != nil {
				return err
			}
		}
	}
	return nil
}
