package command

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/activity"
	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/view"
)

// execution is one command inside one transaction.
type execution struct {
	tx        *store.Tx
	policy    *policy.Policy
	cmd       *Command
	caller    order.PartyID
	view      view.View
	directory directory.Directory

	steps  []*step
	orders map[order.ID]*working
	// changed holds the orders that have changed, in the order of their first change.
	changed  []*working
	standing map[order.PartyID]order.Standing
	told     map[order.Told]bool
	// quiet is set for a change that is no news to any partner.
	quiet bool
	// later holds the consequences that wait until every step has been taken.
	later []consequence
}

type consequence struct {
	of   *step
	draw func() error
}

// step is one interaction of a command, on its way to an answer.
type step struct {
	interaction.Interaction
	position int
	// target is the resource that it writes, once that is known.
	target fhir.Ref
	answer answer
	// removed is what it deleted.
	removed *fhir.Resource
	// about is the order for which a repeat of this step would be recognised.
	about       *working
	fingerprint string
}

func newExecution(tx *store.Tx, p *policy.Policy, cmd *Command) *execution {
	x := &execution{
		tx: tx, policy: p, cmd: cmd, caller: cmd.Actor.Party,
		view:      view.View{Store: tx.Reader, Policy: p, Actor: cmd.Actor, Scopes: cmd.Scopes, Base: cmd.Base},
		directory: directory.Directory{Store: tx.Reader, Base: cmd.Base},
		orders:    map[order.ID]*working{}, standing: map[order.PartyID]order.Standing{}, told: map[order.Told]bool{},
	}
	for position, in := range cmd.Steps {
		in.Resource = in.Resource.Clone() // The command may run again.
		if in.Patch != nil {
			in.Patch = &fhir.Patch{Element: in.Patch.Clone()}
		}
		x.steps = append(x.steps, &step{Interaction: in, position: position})
	}
	return x
}

// rehearse runs the command to its end only if it changes no existing order.
// Otherwise it stops with errRehearsed, once the rules have had their say.
func (x *execution) rehearse(ctx context.Context) (Outcome, error) {
	if err := x.each(x.steps, func(s *step) error { return s.Permit(x.cmd.Scopes) }); err != nil {
		return Outcome{}, err
	}
	if err := x.prepare(ctx); err != nil {
		return Outcome{}, err
	}
	if err := x.write(ctx); err != nil {
		return Outcome{}, err
	}
	if x.firstExisting() != nil {
		return Outcome{}, errRehearsed
	}
	return x.finish(ctx, "")
}

// apply runs a prepared command for the workflow of the given order.
func (x *execution) apply(ctx context.Context, own order.ID) (Outcome, error) {
	if err := x.write(ctx); err != nil {
		return Outcome{}, err
	}
	return x.finish(ctx, own)
}

// firstExisting returns the order whose workflow must apply the command, or nil.
func (x *execution) firstExisting() *working {
	if i := slices.IndexFunc(x.changed, func(w *working) bool { return !w.isNew }); i >= 0 {
		return x.changed[i]
	}
	return nil
}

// each calls do for each step, and says in a refusal which entry it is about.
func (x *execution) each(steps []*step, do func(*step) error) error {
	for _, s := range steps {
		if err := do(s); err != nil {
			return x.blame(s, err)
		}
	}
	return nil
}

func (x *execution) blame(s *step, err error) error {
	if x.cmd.Form == Transaction {
		return interaction.InEntry(s.position, err)
	}
	return err
}

func (x *execution) write(ctx context.Context) error {
	if err := x.tx.LockAll(ctx, x.existingTargets()...); err != nil {
		return err
	}
	// Versions are compared before any step, as one step may change another's target.
	if err := x.each(x.steps, func(s *step) error { return x.checkVersion(ctx, s) }); err != nil {
		return err
	}
	if err := x.each(x.inWorkingOrder(), func(s *step) error { return x.take(ctx, s) }); err != nil {
		return err
	}
	for i := 0; i < len(x.later); i++ { // One consequence may add another.
		if err := x.later[i].draw(); err != nil {
			return x.blame(x.later[i].of, err)
		}
	}
	return nil
}

func (x *execution) afterwards(of *step, draw func() error) {
	x.later = append(x.later, consequence{of, draw})
}

// inWorkingOrder returns the steps that are still to be written, in an order
// that does not depend on the Bundle's: what others rest on comes first.
func (x *execution) inWorkingOrder() []*step {
	const deleting, plain, requests, tasks, endings = 0, 1, 2, 3, 4
	rank := map[*step]int{}
	for _, s := range x.steps {
		request, isRequest := fhir.AsRequest(s.Resource)
		switch {
		case s.Kind == interaction.Delete:
			rank[s] = deleting
		case fhir.IsRequestType(s.Type) && x.ordered(s.target) && (!isRequest || request.State().Ended() || request.FollowsGroup()):
			// A Request ends after its Tasks have, and a member of a group follows the group.
			rank[s] = endings + boolRank(s.Type != "RequestGroup")
		case s.Kind == interaction.Operate || (s.Type == "Task" && !isRequest):
			rank[s] = tasks
		case fhir.IsRequestType(s.Type) || isRequest:
			rank[s] = requests
		default:
			rank[s] = plain
		}
	}
	depth := x.taskDepths()
	steps := slices.DeleteFunc(slices.Clone(x.steps), func(s *step) bool { return !s.Writes() || s.answer.status != 0 })
	slices.SortStableFunc(steps, func(a, b *step) int { return cmp.Or(rank[a]-rank[b], depth[a]-depth[b]) })
	return steps
}

func boolRank(last bool) int {
	if last {
		return 1
	}
	return 0
}

func (x *execution) ordered(ref fhir.Ref) bool {
	record := x.tx.Held(ref)
	return record.Exists() && record.Order != ""
}

// taskDepths counts, for each step, the Tasks of this command that its own Task hangs under.
func (x *execution) taskDepths() map[*step]int {
	const deepest = 4 // A request about a sub-Task of a Task in a group. It also ends a circle.
	writing := map[fhir.Ref]*step{}
	for _, s := range x.steps {
		if s.Type == "Task" && s.Kind != interaction.Operate {
			writing[s.target] = s
		}
	}
	depth := map[*step]int{}
	for range deepest {
		for _, s := range x.steps {
			above := restsOn(x.cmd.Base, s.Interaction)
			if s.Kind == interaction.Operate {
				above = append(above, s.target)
			}
			for _, ref := range above {
				if parent := writing[ref]; parent != nil && parent != s && !x.ordered(ref) {
					depth[s] = max(depth[s], depth[parent]+1)
				}
			}
		}
	}
	return depth
}

func (x *execution) take(ctx context.Context, s *step) error {
	if !s.AsOf.IsZero() {
		if late, err := x.tx.Mark(ctx, x.caller, s.target, s.AsOf); late || err != nil {
			s.answer.is(http.StatusOK)
			return err
		}
	}
	if s.Kind == interaction.Operate {
		return x.operate(ctx, s)
	}
	record := x.tx.Held(s.target)
	if s.Kind == interaction.Delete {
		if record.Exists() && record.Creator == x.caller {
			s.removed = record.Resource
		}
		return x.remove(ctx, s, record)
	}
	asRequest := fhir.IsRequestType(s.Type) || isActivity(record, s.Resource)
	if s.Type == "Task" && record.Exists() && !asRequest {
		return x.updateTask(ctx, s, record)
	}
	record, sent, err := x.admit(ctx, s, record)
	switch {
	case err != nil || s.answer.status != 0:
		return err
	case asRequest:
		return x.saveRequest(ctx, s, record, sent)
	case s.Type == "Task":
		return x.raiseTask(ctx, s, record, sent)
	}
	if s.answer.wrote(record); slices.Contains(fhir.EventTypes(), s.Type) {
		return x.saveEvent(ctx, s, record, sent)
	}
	return x.save(ctx, s, record, sent)
}

func (x *execution) operate(ctx context.Context, s *step) error {
	args, err := s.Arguments()
	switch action := order.Action(s.Operation); {
	case err != nil:
		return err
	case s.Operation == interaction.OpMessage:
		return fhir.Errorf(fhir.Unreadable, "$%s cannot be called from a Bundle.", s.Operation)
	case action == order.Fulfill:
		return x.fulfill(ctx, s, args)
	case strings.HasPrefix(s.Operation, "initiate-"):
		return x.initiate(ctx, s, activity.Phase(strings.TrimPrefix(s.Operation, "initiate-")), args)
	case slices.Contains(fhir.EventTypes(), s.Type):
		return x.actOnEvent(ctx, s, action, args)
	case s.Type == "Task" && !isActivity(x.tx.Held(s.target), nil):
		return x.actOnTask(ctx, s, action, args)
	case s.Type == "":
		return x.revokeTogether(ctx, s, args)
	default:
		return x.requestOperation(ctx, s, action, args)
	}
}

// finish sets the clocks, records who reads what, saves the orders, and answers each step.
func (x *execution) finish(ctx context.Context, own order.ID) (Outcome, error) {
	for _, s := range x.steps {
		if s.about != nil && s.about.action != "" {
			s.about.Last = s.receipt()
		}
	}
	if w := x.orders[own]; w != nil && w.Replan {
		x.enlist(w, order.Extend, "")
	}
	for _, w := range x.changed {
		if err := x.keepTime(ctx, w); err != nil {
			return Outcome{}, err
		}
		if err := x.share(ctx, w); err != nil {
			return Outcome{}, err
		}
		if !x.quiet {
			if err := x.keepInTouch(ctx, w); err != nil {
				return Outcome{}, err
			}
		}
		w.WakeOwed = w.ID != own && (w.Open() || !w.isNew)
		x.tx.SaveOrder(w.Order)
	}
	if own != "" {
		x.tx.Woken(x.orders[own].Order)
	}
	outcome := Outcome{Form: x.cmd.Form}
	err := x.each(x.steps, func(s *step) (err error) {
		result := s.answer.result(x.cmd.Base)
		if !s.Writes() {
			result, err = x.view.Answer(ctx, s.Interaction)
		}
		outcome.Results = append(outcome.Results, result)
		return err
	})
	if err == nil {
		x.audit(outcome.Results)
	}
	return outcome, err
}
