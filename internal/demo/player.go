package demo

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// addPast writes the directory, the patients and the history, unless an earlier start has. The API stamps all that it is sent with
// the present time, so these commands go straight to the rules, on a clock that is set back, and need no workflow until they are done.
func addPast(ctx context.Context, db *store.Store, base fhir.Base) error {
	settings, err := config.Parse([]byte("timezone: " + db.Zone().String()))
	if err != nil {
		return err
	}
	now := time.Now().In(db.Zone())
	episodes := history(now)
	play := func(ctx context.Context, script func(*player) error) error {
		return db.WriteBackdated(ctx, func(tx *store.Tx, setTime func(time.Time)) error {
			return script(&player{ctx: ctx, tx: tx, setTime: setTime, policy: settings.Policy, base: base})
		})
	}
	if err := play(ctx, func(p *player) error { return p.setUp(episodes[0].placed.Add(-day)) }); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	for i, e := range episodes {
		group.Go(func() error { return play(ctx, func(p *player) error { return p.play(i, e, now) }) })
	}
	return group.Wait()
}

// player plays one episode, in one transaction.
type player struct {
	ctx     context.Context
	tx      *store.Tx
	setTime func(time.Time)
	policy  *policy.Policy
	base    fhir.Base

	episode
	// name is in the ids of what it writes.
	name                   string
	order                  order.ID
	patient, request, task fhir.Ref
	appointment            *fhir.Resource
}

// submit carries out one command in a party's name.
func (p *player) submit(as order.PartyID, entries ...interaction.Interaction) (write.Result, error) {
	cmd := &write.Command{Actor: order.Actor{Party: as}, Base: p.base, Entries: entries}
	if len(entries) > 1 {
		cmd.Form = write.Transaction
	}
	if p.order == "" {
		return write.Try(p.ctx, p.tx, p.policy, cmd)
	}
	now := p.tx.Now()
	prepared, err := write.Prepare(p.ctx, p.tx, p.policy, cmd, p.order)
	if err != nil {
		return write.Result{}, err
	}
	p.setTime(now)
	return prepared.Apply(p.ctx)
}

func put(resource *fhir.Resource) interaction.Interaction {
	return interaction.Interaction{Kind: interaction.Update, Type: resource.Type(), ID: resource.ID(), Resource: resource}
}

// putMissing writes those of the resources that have never been stored. What a user has changed or deleted since stays so.
func (p *player) putMissing(as order.PartyID, resources []*fhir.Resource) error {
	var entries []interaction.Interaction
	for _, resource := range resources {
		record, err := p.tx.Lock(p.ctx, resource.Ref())
		if err != nil {
			return err
		}
		if record == nil || resource.Version() > 0 {
			entries = append(entries, put(resource))
		}
	}
	if len(entries) == 0 {
		return nil
	}
	_, err := p.submit(as, entries...)
	return err
}

func (p *player) setUp(at time.Time) error {
	p.setTime(at)
	organizations := map[order.PartyID]*fhir.Resource{}
	for id := range names {
		record, err := p.tx.Read(p.ctx, order.Operator, id.Organization())
		if err != nil {
			return err
		}
		organizations[id] = record.Resource
	}
	var own []*fhir.Resource
	for i := range patients {
		own = append(own, patient(i))
	}
	for i := range clinicians {
		own = append(own, clinician(i))
	}
	if err := p.putMissing(order.Operator, directoryEntries(organizations)); err != nil {
		return err
	}
	return p.putMissing(Clinic, own)
}

func (p *player) play(i int, e episode, now time.Time) error {
	p.episode, p.name, p.patient = e, fmt.Sprint("demo-past-", i+1), patientRef(presentPatients+i%(len(patients)-presentPatients))
	p.request = fhir.Ref{Type: "ServiceRequest", ID: p.name}
	p.setTime(e.placed)
	if earlier, err := p.tx.Lock(p.ctx, p.request); earlier != nil || err != nil {
		return err
	}
	if err := p.place(clinician(i).Ref()); err != nil {
		return err
	}
	at := e.placed
	for _, event := range e.events {
		if at = at.Add(event.after); at.After(now) {
			break
		}
		if _, err := p.waitUntil(at); err != nil {
			return err
		}
		if err := event.play(p); err != nil {
			return err
		}
	}
	o, err := p.waitUntil(now)
	if err == nil && o.Open() { // The relay starts its workflow, which gives its clocks the site's own policy.
		o.WakePending, o.Replan = true, true
		p.tx.SaveOrder(o)
	}
	return err
}

func (p *player) place(requester fhir.Ref) error {
	request := synthetic(p.request).Set("status", fhir.Text("active")).Set("intent", fhir.Text("order")).
		Set("priority", fhir.Text(p.priority)).
		Set("code", serviceCode(p.service)).Set("subject", p.patient.Element()).Set("authoredOn", fhir.Instant(p.placed)).
		Set("requester", requester.Element()).Add("reasonCode", fhir.TextConcept(p.reason))
	var entries []interaction.Interaction
	support := func(resource *fhir.Resource) {
		request.Add("supportingInfo", resource.Ref().Element())
		entries = append(entries, put(resource))
	}
	if p.referral {
		support(synthetic(fhir.Ref{Type: "DocumentReference", ID: p.name}).Set("status", fhir.Text("current")).
			Set("subject", p.patient.Element()).
			Set("description", fhir.Text("Referral letter")).
			Add("content", fhir.Object(fhir.Field("attachment", letter("Referral letter", "Please see this patient: "+p.reason+".")))))
	}
	if p.allergy != "" {
		active := fhir.Coding{System: "http://terminology.hl7.org/CodeSystem/allergyintolerance-clinical", Code: "active"}
		support(synthetic(fhir.Ref{Type: "AllergyIntolerance", ID: p.name}).Set("clinicalStatus", active.Concept("")).
			Set("criticality", fhir.Text("high")).Set("code", fhir.TextConcept(p.allergy)).Set("patient", p.patient.Element()))
	}
	done, err := p.submit(Clinic, append(entries, put(request), interaction.Interaction{
		Kind: interaction.Operate, Operation: string(order.Fulfill), Resource: fhir.New("Parameters").Add("parameter",
			parameter("request", "valueReference", p.request.Element()), parameter("performer", "valueReference", p.to.Reference())),
	})...)
	if err == nil {
		results := done.Outcome.Results
		p.order, p.task = done.Wake[0].Order, results[len(results)-1].Resource.Resources()[1].Ref()
	}
	return err
}

// waitUntil lets time pass, takes each step of a deadline at its own time, and returns the order as it then is.
func (p *player) waitUntil(at time.Time) (*store.Order, error) {
	for {
		now := p.tx.Now()
		orders, err := p.tx.LockOrders(p.ctx, p.order)
		if err != nil {
			return nil, err
		}
		due := orders[0].Timing.Soonest()
		if due == nil || due.Next.After(at) {
			p.setTime(at)
			return orders[0], nil
		}
		p.setTime(slices.MaxFunc([]time.Time{now, due.Next}, time.Time.Compare))
		if err := write.TakeDeadlineStep(p.ctx, p.tx, p.policy, orders[0], due); err != nil {
			return nil, err
		}
	}
}
