package exchange

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// link is a turn of one Task's channel to its placer or its fulfiller.
type link struct {
	*turn
	order *store.Order
	t     *order.Task
	// The records are as the partner reads them. Request and subject may be nil.
	task, request, subject *store.Record
}

func (t *turn) keepInStep(ctx context.Context) (time.Duration, error) {
	l := &link{turn: t}
	if err := l.load(ctx); l.task == nil || t.client.Base == "" {
		return 0, err
	}
	work := l.send
	if t.channel.Kind == store.Report {
		work = l.report
	}
	if watch, err := work(ctx); !watch || err != nil {
		return 0, err
	}
	return t.pause(), nil
}

func (l *link) load(ctx context.Context) (err error) {
	if l.order, err = l.db.Order(ctx, l.channel.Spec.Order); err != nil {
		return err
	}
	if l.t = l.order.Task(l.channel.Spec.Task); l.t == nil {
		return nil
	}
	var request fhir.Ref
	if l.order.Request != nil {
		request = l.order.Request.Ref
	}
	records, err := l.db.ReadAll(ctx, l.channel.Party, l.t.ID.Ref(), request, l.order.Subject)
	for _, record := range records {
		switch record.Ref {
		case l.t.ID.Ref():
			l.task = record
		case request:
			l.request = record
		default:
			l.subject = record
		}
	}
	return err
}

// apply submits what the partner has said, in its name, and reads the order again.
func (l *link) apply(ctx context.Context, in *inbound) error {
	if len(in.steps) == 0 {
		return nil
	}
	revision := l.order.Revision
	if err := in.submit(ctx, l.Commands, write.Command{Actor: order.ServerFor(l.channel.Party)}); err != nil {
		return err
	}
	err := l.load(ctx)
	l.news = l.news || (err == nil && l.order.Revision != revision)
	return err
}

// asks lists the cancellation, suspension and resumption requests about the Task.
func (l *link) asks() (asks []*order.Task) {
	for _, t := range l.order.Tasks {
		if t.About == l.t.ID && !t.Kind.IsWork() && t.Kind != order.Escalation {
			asks = append(asks, &t)
		}
	}
	return asks
}

// ifNew runs work unless it has already succeeded for the same values.
func (t *turn) ifNew(topic string, values *fhir.Element, work func() error) error {
	if t.memory.Known[topic] == digest(values) {
		return nil
	}
	err := work()
	if err == nil {
		t.memory.Known[topic] = digest(values)
	}
	return err
}

func digest(value *fhir.Element) string {
	sum := sha256.Sum256([]byte(value.Fingerprint()))
	return hex.EncodeToString(sum[:12])
}

// only returns the named elements of a resource.
func only(resource *fhir.Resource, names ...string) *fhir.Element {
	var members []fhir.Member
	for _, name := range names {
		members = append(members, fhir.Field(name, resource.Value().Get(name)))
	}
	return fhir.Object(members...)
}
