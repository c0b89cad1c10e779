package write

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/cpg"
	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// execution writes the entries of one command. Its own methods are the handlers of
// each kind of entry; its helpers know nothing of it.
type execution struct {
	*transaction
	*entryList
	resolver   *resolver
	orders     *orderSet
	classifier *classifier
	rules      *decider
	results    *results
	clocks     *clocks
	grants     *grants
	// stored holds the Requests and results that its entries have written outside any order's rules.
	stored []written
	// quiet is set for a change that is no news to any partner.
	quiet bool
}

func newExecution(tx *store.Tx, p *policy.Policy, cmd *Command) *execution {
	t := &transaction{
		tx: tx, policy: p, cmd: cmd, caller: cmd.Actor.Party,
		view:      query.View{Store: tx.Reader, Policy: p, Actor: cmd.Actor, Scopes: cmd.Scopes, Base: cmd.Base},
		directory: directory.Directory{Store: tx.Reader, Base: cmd.Base},
	}
	t.forgetPatients()
	entries := newEntryList(cmd)
	orders := &orderSet{transaction: t, locked: map[order.ID]*lockedOrder{}, settings: map[order.PartyID]order.PartySettings{}}
	rules, sharing := &decider{t, orders}, &grants{t, orders}
	return &execution{
		transaction: t, entryList: entries, orders: orders, rules: rules, grants: sharing,
		resolver: &resolver{t, entries, orders}, classifier: &classifier{t, orders},
		results: &results{transaction: t, orders: orders, rules: rules, grants: sharing, touched: map[fhir.Ref]bool{}, lost: map[fhir.Ref][]*fhir.Element{}, reached: map[fhir.Ref]bool{}}, clocks: &clocks{t, orders, rules},
	}
}

// serverExecution is for a change that the server makes by itself to an order that is locked.
func serverExecution(tx *store.Tx, p *policy.Policy, o *store.Order) (*execution, *lockedOrder) {
	x := newExecution(tx, p, &Command{Actor: order.ServerFor(o.Placer), Base: o.Base})
	x.quiet = true
	return x, x.orders.add(o)
}

// write takes every entry, and then draws their consequences.
func (x *execution) write(ctx context.Context) error {
	if err := x.tx.LockAll(ctx, x.resolver.existingTargets()...); err != nil {
		return err
	}
	// Versions are compared before any entry, as one entry may change another's target.
	if err := x.each(x.entries, func(e *entry) error { return x.resolver.checkVersion(ctx, e) }); err != nil {
		return err
	}
	if err := x.each(x.resolver.toWrite(), func(e *entry) error { return x.writeEntry(ctx, e) }); err != nil {
		return err
	}
	if err := x.drawConsequences(); err != nil {
		return err
	}
	if err := x.encloseConsents(ctx); err != nil {
		return err
	}
	if err := x.openEnvelope(ctx); err != nil {
		return err
	}
	if err := x.assessAll(ctx); err != nil {
		return err
	}
	x.later = x.last
	return x.drawConsequences()
}

// writeEntry hands an entry to its handler.
func (x *execution) writeEntry(ctx context.Context, e *entry) error {
	if !e.AsOf.IsZero() {
		if late, err := x.tx.RecordMessageTime(ctx, x.caller, e.Target, e.AsOf); late || err != nil {
			if e.answer.set(http.StatusOK); !x.tx.Held(e.Target).Holds(e.Resource) {
				e.answer.warn("The " + e.Type + " was passed over, because a message with a later timestamp has been taken.")
			}
			return err
		}
	}
	if e.Kind == interaction.Operate {
		return x.operate(ctx, e)
	}
	record := x.tx.Held(e.Target)
	if e.Kind == interaction.Delete {
		if record.Exists() && record.Creator == x.caller {
			e.removed = record.Resource
		}
		return x.remove(ctx, e, record)
	}
	asRequest := fhir.IsRequestType(e.Type) || isActivity(record, e.Resource)
	if e.Type == "Task" && record.Exists() && !asRequest {
		return x.updateTask(ctx, e, record)
	}
	record, sent, err := x.authorize(ctx, e, record)
	switch {
	case err != nil || e.answer.status != 0:
		return err
	case asRequest:
		return x.saveRequest(ctx, e, record, sent)
	case e.Type == "Task":
		return x.raiseTask(ctx, e, record, sent)
	}
	if e.answer.setWritten(record); slices.Contains(fhir.EventTypes(), e.Type) {
		return x.saveEvent(ctx, e, record, sent)
	}
	return x.save(ctx, e, record, sent)
}

// operate hands an operation to its handler.
func (x *execution) operate(ctx context.Context, e *entry) error {
	args, err := e.Arguments()
	switch action := order.Action(e.Operation); {
	case err != nil:
		return err
	case e.Operation == interaction.OpMessage:
		return fhir.Errorf(fhir.Unreadable, "$%s cannot be called from a Bundle.", e.Operation)
	case e.Operation == interaction.OpMatchOrder:
		return x.matchOrder(ctx, e, args)
	case e.Operation == interaction.OpDismiss:
		return x.dismiss(ctx, e, args)
	case action == order.HandOver:
		return x.handOver(ctx, e, args)
	case action == order.Fulfill:
		return x.fulfill(ctx, e, args)
	case strings.HasPrefix(e.Operation, "initiate-"):
		return x.initiate(ctx, e, cpg.Phase(strings.TrimPrefix(e.Operation, "initiate-")), args)
	case slices.Contains(fhir.EventTypes(), e.Type):
		return x.actOnEvent(ctx, e, action, args)
	case e.Type == "Task" && !isActivity(x.tx.Held(e.Target), nil):
		return x.actOnTask(ctx, e, action, args)
	case e.Type == "":
		return x.revokeTogether(ctx, e, args)
	default:
		return x.requestOperation(ctx, e, action, args)
	}
}
