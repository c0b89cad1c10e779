package write

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// fulfill is $fulfill.
func (x *execution) fulfill(ctx context.Context, e *entry, args interaction.Arguments) error {
	given, task := args.First("request"), fhir.AsResource(args.First("task").Value)
	if body := fhir.AsResource(given.Value); given.Type == "Resource" && body.Type() == "Task" && !isActivity(nil, body) && task == nil {
		given, task = interaction.Argument{}, body
	}
	if task != nil {
		return x.fulfillTask(ctx, e, args, given, task)
	}
	record, request, err := x.requestToFulfil(ctx, given)
	if err != nil {
		return err
	}
	if e.UnlessOrdered && (record.Order != "" || request.State().Ended()) {
		e.answer.set(http.StatusOK, record)
		return nil
	}
	mode, performers := order.Mode(args.Text("mode")), args.Values("performer")
	e.answer.collection = true
	e.fingerprint = digest(x.caller, request.Content().Fingerprint(), mode, fhir.List(performers...).Fingerprint())
	if again, err := x.answerRepeatedFulfill(ctx, e, record, request); again || err != nil {
		return err
	}
	if !record.Exists() {
		if err := x.saveNew(ctx, e, record, request); err != nil {
			return err
		}
	}
	o, tasks, err := x.place(ctx, record, order.Command{Mode: mode, Tagged: x.cmd.Form == Translated}, performers)
	if err != nil {
		return err
	}
	e.answer.set(http.StatusCreated, append([]*store.Record{record}, tasks...)...)
	if e.about = o; o.isNew {
		o.Placed = e.receipt()
	}
	return nil
}

// saveNew stores a Request that is about to be ordered. Its refusal does not name an id that was never kept.
func (x *execution) saveNew(ctx context.Context, e *entry, record *store.Record, request fhir.Request) error {
	if err := x.checkActivityStatus(request); err != nil {
		return err
	}
	request.Set("id", fhir.Text(record.Ref.ID))
	if problem := order.Unordered(x.caller, request).Unfulfillable(); problem != "" {
		return fhir.Errorf(fhir.Conflict, "%s.", strings.Replace(problem, record.Ref.String(), "The "+request.Type(), 1)).At(request.Type())
	}
	x.afterAll(e, func() error {
		_, err := x.endReplaced(ctx, record, nil)
		return err
	})
	return x.save(ctx, e, record, request.Resource)
}

// requestToFulfil returns the Request that $fulfill names, and its record, which is new for one that was sent along.
func (x *execution) requestToFulfil(ctx context.Context, given interaction.Argument) (*store.Record, fhir.Request, error) {
	if given.Type == "Reference" {
		return x.namedRequest(ctx, given.Value)
	}
	request, ok := fhir.AsRequest(fhir.AsResource(given.Value))
	if !ok {
		return nil, request, fhir.Errorf(fhir.Invalid, "$fulfill needs a Request, as its body or in the parameter request. The types of Request are %s.",
			strings.Join(fhir.RequestTypeNames(), ", "))
	}
	if request.ID() != "" { // A client that has stored its Request may send it again, not a reference to it.
		record, err := x.orders.lockRequest(ctx, request.Ref())
		if err != nil || (record.Exists() && record.Creator == x.caller && record.Resource.Content().Equal(request.Content())) {
			return record, request, err
		}
	}
	return store.NewRecord(newRef(request.Type()), x.caller), request, nil
}

func (x *execution) namedRequest(ctx context.Context, reference *fhir.Element) (*store.Record, fhir.Request, error) {
	ref, local, err := x.localRequest(ctx, reference)
	if !local {
		return nil, fhir.Request{}, fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "The parameter request does not name a Request on this server. "+
			"For one that is elsewhere, POST a Task that has it as focus."))
	}
	record, err := x.orders.lockRequest(ctx, ref)
	if err != nil {
		return nil, fhir.Request{}, err
	}
	if seen, err := x.readable(ctx, record); seen == nil {
		return nil, fhir.Request{}, fhir.ErrorOr(err, store.ErrNotFound(ref))
	}
	if record.Creator != x.caller {
		return nil, fhir.Request{}, fhir.Errorf(fhir.Forbidden, "Only the party that created %s may ask for it to be fulfilled. "+
			"To refer the work onward, order a Request of your own that is basedOn it.", ref)
	}
	request, _ := fhir.AsRequest(record.Resource)
	return record, request, nil
}

// answerRepeatedFulfill answers a $fulfill that repeats an earlier one, and refuses one
// that would make a second order under the same business identifier.
func (x *execution) answerRepeatedFulfill(ctx context.Context, e *entry, record *store.Record, request fhir.Request) (bool, error) {
	if record.Order != "" {
		o, err := x.orders.get(ctx, record.Order)
		if err != nil {
			return false, err
		}
		// Once the work has been declined, to ask again is no repeat.
		current := o.Current(x.caller)
		first := o.Placed.Fingerprint == e.fingerprint && (o.Rounds == 1 || o.Last.Fingerprint != e.fingerprint)
		if first && current != nil && !o.WantsFulfiller() && (len(request.Identifiers()) > 0 || (o.Rounds == 1 && current.Open())) {
			return true, x.answerPlaced(ctx, e, o.Order)
		}
		return x.answerRepeat(ctx, e, o)
	}
	for _, id := range request.Identifiers() {
		x.tx.LockNames("placed " + digest(x.caller, id.System, id.Value))
	}
	found, err := x.tx.Find(ctx, x.caller, search.Identifying(request.Identifiers()...))
	found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != x.caller || r.Order == "" })
	replaced := x.cmd.Base.Locals(request.Replaces())
	for _, twin := range found {
		stored, err := x.tx.Order(ctx, twin.Order)
		if err != nil {
			return false, err
		}
		if stored.Placed.Fingerprint == e.fingerprint {
			return true, x.answerPlaced(ctx, e, stored)
		}
	}
	if len(found) == 0 || slices.ContainsFunc(found, func(twin *store.Record) bool { return slices.Contains(replaced, twin.Ref) }) {
		return false, err
	}
	return false, fhir.Errorf(fhir.Conflict, "You have already ordered %s under this identifier, with different content. "+
		"Amend that Request, replace it, or give this one an identifier of its own.", found[0].Ref).At(request.Type() + ".identifier")
}

// place starts a round of asking for a stored Request to be fulfilled.
func (x *execution) place(ctx context.Context, record *store.Record, cmd order.Command, performers []*fhir.Element) (*lockedOrder, []*store.Record, error) {
	o, err := x.orders.ofRequest(ctx, record)
	if err != nil {
		return nil, nil, err
	}
	request, _ := fhir.AsRequest(record.Resource)
	if cmd.Action = order.Fulfill; len(performers) == 0 && !cmd.Mode.Finds() {
		performers = request.Performers()
	}
	if cmd.Candidates, err = x.owners(ctx, o.Placer, request.Resource, performers); err != nil {
		return nil, nil, err
	}
	if cmd.Mode == "" && len(cmd.Candidates) <= 1 {
		if cmd.Candidates, err = x.orDefaultFulfiller(ctx, o, cmd.Candidates); err != nil {
			return nil, nil, err
		}
	}
	if len(cmd.Candidates) == 0 {
		if cmd.Listed, err = x.directory.Listed(ctx, request.Resource, nil); err != nil {
			return nil, nil, err
		}
	}
	o.shareRequest = true
	if len(cmd.Candidates) == 1 && o.Adopts(cmd.Candidates[0]) && (cmd.Mode == "" || cmd.Mode == order.Assign) {
		id := o.ImpliedTask().ID
		err := x.adoptImplied(ctx, nil, o, nil)
		return o, []*store.Record{x.tx.Held(id.Ref())}, err
	}
	tasks, err := x.rules.decide(ctx, o, cmd, compose.Sent{})
	return o, tasks, err
}

// orDefaultFulfiller gives work that names no party of ours to the one that the placer's orders are for, if there is one.
func (x *execution) orDefaultFulfiller(ctx context.Context, o *lockedOrder, named []order.Candidate) ([]order.Candidate, error) {
	if len(named) > 0 && named[0].Party != "" {
		return named, nil
	}
	env, err := x.orders.env(ctx, o)
	if usual := env.Settings[o.Placer].DefaultFulfiller; usual != "" {
		return []order.Candidate{{Party: usual, Owner: usual.Reference()}}, err
	}
	return named, err
}
