package command

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// fulfill is $fulfill.
func (x *execution) fulfill(ctx context.Context, s *step, args interaction.Arguments) error {
	given, task := args.First("request"), fhir.AsResource(args.First("task").Value)
	if body := fhir.AsResource(given.Value); given.Type == "Resource" && body.Type() == "Task" && !isActivity(nil, body) && task == nil {
		given, task = interaction.Argument{}, body
	}
	if task != nil {
		return x.fulfillTask(ctx, s, args, given, task)
	}
	record, request, err := x.toFulfil(ctx, given)
	if err != nil {
		return err
	}
	if s.UnlessOrdered && (record.Order != "" || request.State().Ended()) {
		s.answer.is(http.StatusOK, record)
		return nil
	}
	mode, performers := order.Mode(args.Text("mode")), args.Values("performer")
	s.answer.collection = true
	s.fingerprint = digest(x.caller, request.Content().Fingerprint(), mode, fhir.List(performers...).Fingerprint())
	if again, err := x.placedBefore(ctx, s, record, request); again || err != nil {
		return err
	}
	if !record.Exists() {
		if err := x.saveNew(ctx, s, record, request); err != nil {
			return err
		}
	}
	w, tasks, err := x.place(ctx, record, order.Command{Mode: mode, Tagged: x.cmd.Form == Translated}, performers)
	if err != nil {
		return err
	}
	s.answer.is(http.StatusCreated, append([]*store.Record{record}, tasks...)...)
	if s.about = w; w.isNew {
		w.Placed = s.receipt()
	}
	return nil
}

// saveNew stores a Request that is about to be ordered. Its refusal does not name an id that was never kept.
func (x *execution) saveNew(ctx context.Context, s *step, record *store.Record, request fhir.Request) error {
	if err := x.checkActivityStatus(request); err != nil {
		return err
	}
	request.Set("id", fhir.Text(record.Ref.ID))
	if hindrance := order.Unordered(x.caller, request).Unfulfillable(); hindrance != "" {
		return fhir.Errorf(fhir.Conflict, "%s.", strings.Replace(hindrance, record.Ref.String(), "The "+request.Type(), 1)).At(request.Type())
	}
	x.afterwards(s, func() error { return x.endReplaced(ctx, record, nil) })
	return x.save(ctx, s, record, request.Resource)
}

// toFulfil returns the Request that $fulfill names, and its record, which is new for one that was sent along.
func (x *execution) toFulfil(ctx context.Context, given interaction.Argument) (*store.Record, fhir.Request, error) {
	if given.Type == "Reference" {
		return x.namedRequest(ctx, given.Value)
	}
	request, ok := fhir.AsRequest(fhir.AsResource(given.Value))
	if !ok {
		return nil, request, fhir.Errorf(fhir.Invalid, "$fulfill needs a Request, as its body or in the parameter request. The types of Request are %s.",
			strings.Join(fhir.RequestTypeNames(), ", "))
	}
	if request.ID() != "" { // A client that has stored its Request may send it again, not a reference to it.
		record, err := x.lockRequest(ctx, request.Ref())
		if err != nil || (record.Exists() && record.Creator == x.caller && record.Resource.Content().Equal(request.Content())) {
			return record, request, err
		}
	}
	return store.NewRecord(newRef(request.Type()), x.caller), request, nil
}

func (x *execution) namedRequest(ctx context.Context, reference *fhir.Element) (*store.Record, fhir.Request, error) {
	ref, local, err := x.localRequest(ctx, reference)
	if !local {
		return nil, fhir.Request{}, firstError(err, fhir.Errorf(fhir.Invalid, "The parameter request does not name a Request on this server. "+
			"For one that is elsewhere, POST a Task that has it as focus."))
	}
	record, err := x.lockRequest(ctx, ref)
	if err != nil {
		return nil, fhir.Request{}, err
	}
	if seen, err := x.seen(ctx, record); seen == nil {
		return nil, fhir.Request{}, firstError(err, store.ErrNotFound(ref))
	}
	if record.Creator != x.caller {
		return nil, fhir.Request{}, fhir.Errorf(fhir.Forbidden, "Only the party that created %s may ask for it to be fulfilled. "+
			"To refer the work onward, order a Request of your own that is basedOn it.", ref)
	}
	request, _ := fhir.AsRequest(record.Resource)
	return record, request, nil
}

// localRequest returns the Request on this server that a Reference names, by
// its literal or by an identifier that only one of the caller's Requests has.
func (x *execution) localRequest(ctx context.Context, reference *fhir.Element) (fhir.Ref, bool, error) {
	if reference.Get("reference") != nil {
		ref, local := x.cmd.Base.Local(reference)
		if link := x.cmd.Base.Normal(reference.Get("reference").String()); !local && fhir.IsAbsolute(link) { // We may have a copy of it.
			_, elsewhere, _ := fhir.SplitLiteral(link)
			copies, err := x.tx.ReadAll(ctx, x.caller, x.tx.Mirror(x.caller, elsewhere.Type, link))
			if len(copies) == 0 {
				return ref, false, err
			}
			ref, local = copies[0].Ref, true
		}
		if local && ref.Type == "Task" {
			tasks, err := x.tx.ReadAll(ctx, x.caller, ref)
			return ref, len(tasks) > 0 && isActivity(tasks[0], nil), err
		}
		return ref, local && fhir.IsRequestType(ref.Type), nil
	}
	found, err := x.tx.Find(ctx, x.caller, search.Identifying(fhir.Identifiers(reference.Get("identifier"))...))
	if len(found) != 1 {
		return fhir.Ref{}, false, err
	}
	return found[0].Ref, true, err
}

// placedBefore answers a $fulfill that repeats an earlier one, and refuses one
// that would make a second order under the same business identifier.
func (x *execution) placedBefore(ctx context.Context, s *step, record *store.Record, request fhir.Request) (bool, error) {
	if record.Order != "" {
		w, err := x.order(ctx, record.Order)
		if err != nil {
			return false, err
		}
		if current := w.Current(x.caller); w.Placed.Fingerprint == s.fingerprint && (len(request.Identifiers()) > 0 || (w.Rounds == 1 && current != nil && current.Open())) {
			return true, x.answerAgain(ctx, s, w.Placed)
		}
		return x.repeated(ctx, s, w)
	}
	for _, id := range request.Identifiers() {
		x.tx.LockNames("placed " + digest(x.caller, id.System, id.Value))
	}
	found, err := x.tx.Find(ctx, x.caller, search.Identifying(request.Identifiers()...))
	found = slices.DeleteFunc(found, func(r *store.Record) bool { return r.Creator != x.caller || r.Order == "" })
	replaced := x.cmd.Base.Locals(request.Replaces())
	for _, twin := range found {
		o, err := x.tx.Order(ctx, twin.Order)
		if err != nil {
			return false, err
		}
		if o.Placed.Fingerprint == s.fingerprint {
			return true, x.answerAgain(ctx, s, o.Placed)
		}
	}
	if len(found) == 0 || slices.ContainsFunc(found, func(twin *store.Record) bool { return slices.Contains(replaced, twin.Ref) }) {
		return false, err
	}
	return false, fhir.Errorf(fhir.Conflict, "You have already ordered %s under this identifier, with different content. "+
		"Amend that Request, replace it, or give this one an identifier of its own.", found[0].Ref).At(request.Type() + ".identifier")
}

// place starts a round of asking for a stored Request to be fulfilled.
func (x *execution) place(ctx context.Context, record *store.Record, cmd order.Command, performers []*fhir.Element) (*working, []*store.Record, error) {
	w, err := x.orderOf(ctx, record)
	if err != nil {
		return nil, nil, err
	}
	request, _ := fhir.AsRequest(record.Resource)
	if cmd.Action = order.Fulfill; len(performers) == 0 && !cmd.Mode.Finds() {
		performers = request.Performers()
	}
	if cmd.Candidates, err = x.candidates(ctx, request.Resource, performers); err != nil {
		return nil, nil, err
	}
	if cmd.Mode == "" && len(cmd.Candidates) <= 1 {
		if cmd.Candidates, err = x.orUsual(ctx, w, cmd.Candidates); err != nil {
			return nil, nil, err
		}
	}
	if len(cmd.Candidates) == 0 {
		if cmd.Listed, err = x.directory.Listed(ctx, request.Resource, nil); err != nil {
			return nil, nil, err
		}
	}
	w.attaching = true
	tasks, err := x.decide(ctx, w, cmd, content{})
	return w, tasks, err
}

// orUsual gives work that names no party of ours to the one that the placer's orders are for, if there is one.
func (x *execution) orUsual(ctx context.Context, w *working, named []order.Candidate) ([]order.Candidate, error) {
	if len(named) > 0 && named[0].Party != "" {
		return named, nil
	}
	env, err := x.env(ctx, w)
	if usual := env.Standing[w.Placer].For; usual != "" {
		return []order.Candidate{{Party: usual, Owner: usual.Reference()}}, err
	}
	return named, err
}

func (x *execution) candidates(ctx context.Context, in *fhir.Resource, owners []*fhir.Element) ([]order.Candidate, error) {
	_, allowed := fhir.Describe("Task", "owner")
	var candidates []order.Candidate
	for _, owner := range owners[:min(len(owners), order.MaxCandidates+1)] {
		if target := in.TargetType(owner); fhir.IsResourceType(target) && !slices.Contains(allowed, target) {
			return nil, fhir.Errorf(fhir.Invalid, "A %s cannot own a Task. A performer is one of %s.", target, strings.Join(allowed, ", "))
		}
		party, err := x.directory.Resolve(ctx, in, owner)
		if err != nil {
			return nil, err
		}
		candidates = append(candidates, order.Candidate{Party: party, Owner: owner.Clone()})
	}
	return candidates, nil
}

// orderOf returns a locked Request's order, and makes one if it has none.
func (x *execution) orderOf(ctx context.Context, record *store.Record) (*working, error) {
	if record.Order == "" {
		w := x.newOrder(record.Creator)
		return w, x.bind(ctx, w, record)
	}
	w, err := x.order(ctx, record.Order)
	if err == nil && !w.Orders(record.Ref) {
		return nil, errMember(w, record.Ref)
	}
	return w, err
}

// bind makes a stored Request the order's own.
func (x *execution) bind(ctx context.Context, w *working, record *store.Record) error {
	request, _ := fhir.AsRequest(record.Resource)
	w.Order.Order = w.Amended(request)
	w.request, w.RequestKey, w.attaching, w.unrecorded = record, record.Ref.String(), true, true
	record.Order = w.ID
	x.tx.Refile(record)
	if err := x.setSubject(ctx, w, record.Targets(request.Subject()), request.Type()+"."+request.Facts.Subject); err != nil {
		return err
	}
	return x.enrol(ctx, w, record)
}

// setSubject records whom an order is for. A placer cannot order for another
// party's patient unless it has been given access.
func (x *execution) setSubject(ctx context.Context, w *working, subject []fhir.Ref, path string) error {
	if len(subject) == 0 {
		return nil
	}
	w.Subject = subject[0]
	stored, err := x.tx.ReadAll(ctx, order.Server, w.Subject)
	if len(stored) == 0 || !stored[0].Creator.IsParty() || stored[0].ReadOutright(w.Placer) {
		return err
	}
	if readable, err := x.tx.ReadAll(ctx, w.Placer, w.Subject); len(readable) > 0 || err != nil {
		return err
	}
	return fhir.Errorf(fhir.Invalid, "%s belongs to another party, and has not been shared with the placer. "+
		"Create your own %s and refer to that.", w.Subject, w.Subject.Type).At(path)
}

// adopt joins a new Request to the order that its creator began by naming it in a Task.
func (x *execution) adopt(ctx context.Context, record *store.Record) error {
	name := record.Ref.String()
	if source := record.Resource.First("meta.source").String(); record.Ref == x.tx.Mirror(x.caller, record.Ref.Type, source) {
		name = source
	}
	id, err := x.tx.OrderWithKey(ctx, distantKey(x.caller, name))
	if id == "" {
		return err
	}
	w, err := x.order(ctx, id)
	if err != nil {
		return err
	}
	if err := x.checkAbout(w.Order, record, record.Resource); err != nil {
		return err
	}
	if err := x.bind(ctx, w, record); err != nil {
		return err
	}
	status := w.Request.Status
	halted := status.Ended() || status == fhir.RequestOnHold
	asked := slices.ContainsFunc(w.Tasks, func(t order.Task) bool { return t.Open() && t.Status != order.Draft })
	if hindrance := w.Unfulfillable(); hindrance != "" && asked && (!halted || w.Request.Bar != "") && !status.Ended() && x.caller != order.Operator {
		return fhir.Errorf(fhir.Conflict, "A Task already asks for this Request to be fulfilled, but %s. Cancel that Task first.", hindrance).At(record.Ref.Type)
	}
	if halted && x.caller != order.Operator { // Its Tasks must learn of that as they otherwise would.
		w.Request.Status = fhir.RequestActive
		action, err := w.RequestActionFor(status)
		if err == nil {
			_, err = x.decide(ctx, w, order.Command{Action: action}, content{})
		}
		return err
	}
	x.touch(w, order.Amend, "")
	w.unrecorded = false
	x.record(record, order.Cause{Action: order.Amend, Actor: x.cmd.Actor}, nil, w.Involved())
	return nil
}

// distantKey names a Request that is not on this server. Each placer has its
// own names, so none can join another's order by naming the same.
func distantKey(placer order.PartyID, name string) string { return digest(placer, name) }
