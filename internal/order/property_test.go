package order_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
)

var (
	fulfillers = []order.PartyID{lab, otherLab, skipper, obliging}
	everybody  = append([]order.PartyID{placer, order.Operator, stranger}, fulfillers...)
)

// walk is one order under a random sequence of commands from several parties.
type walk struct {
	*rapid.T
	order *order.Order
	env   order.Env
	// extra counts the Tasks that the placer raised itself, each of which may add a fulfiller at work.
	extra int
}

func TestNoSequenceOfCommandsBreaksARule(t *testing.T) {
	succeeded := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		w := &walk{T: t, order: activeOrder(), env: newEnv()}
		w.env.Ranked = candidates(fulfillers...)
		w.env.Settings[placer] = order.PartySettings{AutoComplete: rapid.Bool().Draw(t, "auto_complete")}
		w.order.Request.Ref.Type = rapid.SampledFrom(fhir.RequestTypeNames()).Draw(t, "type")
		w.order.Request.Fulfilments = rapid.IntRange(1, 2).Draw(t, "fulfilments")
		for range 40 {
			cmd := w.command()
			before, err := json.Marshal(w.order)
			require.NoError(t, err)
			decision, refusal := order.Decide(w.order, cmd, w.env)
			after, err := json.Marshal(w.order)
			require.NoError(t, err)
			require.Equal(t, string(before), string(after), "Decide changed its input")
			if refusal != nil {
				require.NotEmpty(t, fhir.Refusal(refusal).Message())
				continue
			}
			succeeded[string(cmd.Action)]++
			succeeded["mode "+string(cmd.Mode)]++
			if cmd.New != nil && cmd.New.Kind == order.Coordination {
				w.extra++
			}
			w.checkEffects(cmd, decision)
			assessed := order.Assess(w.order, decision.Order, w.findings(decision.Order, cmd), w.env)
			w.checkEffects(cmd, assessed)
			w.order = assessed.Order
			w.checkState()
		}
	})
	if testing.Short() { // It has too few walks to reach everything.
		return
	}
	for _, reached := range slices.Concat(everyTaskAction[:len(everyTaskAction)-1], strings.Fields("revoke suspend fulfill raise"),
		[]string{"mode assign", "mode ranked", "mode claim", "mode bid", "mode open", "mode broker"}) {
		require.Greater(t, succeeded[reached], 10, "the walks hardly reach %s", reached)
	}
}

// findings has some of a fulfiller's actions bring results of any kind.
func (w *walk) findings(o *order.Order, cmd order.Command) []order.Finding {
	t := o.Task(cmd.Task)
	if t == nil || !o.HasResults(*t) || t.Fulfiller != cmd.Actor.Party || pick(w, true, false) {
		return nil
	}
	standing := pick(w, result.Standing{}, result.Standing{Preliminary: true}, result.Standing{NotDone: true},
		result.Standing{Withdrawn: true}, result.Standing{Flag: result.Critical})
	change := result.Change{Name: "Observation/o", Critical: standing.Flag == result.Critical, Withdrawn: standing.Withdrawn}
	return []order.Finding{{Task: t.ID, Standing: standing, Changes: []result.Change{change}, Answers: 1}}
}

func pick[T any](w *walk, from ...T) T { return rapid.SampledFrom(from).Draw(w.T, "pick") }

// command is mostly one that could succeed, so that walks get deep.
func (w *walk) command() order.Command {
	cmd := order.Command{Actor: order.Actor{Party: pick(w, everybody...)}, Eligible: pick(w, true, true, false)}
	switch roll := rapid.IntRange(0, 19).Draw(w.T, "roll"); {
	case len(w.order.Tasks) == 0 || roll == 19:
		cmd.Action, cmd.Actor.Party, cmd.Mode, cmd.Listed = order.Fulfill, pick(w, placer, placer, lab), pick(w, order.Modes...), fulfillers[:3]
		count := map[order.Mode]int{order.Assign: 1, order.Ranked: 3, order.FirstClaim: 3, order.Bid: 3}[cmd.Mode]
		cmd.Candidates = candidates(rapid.Permutation(fulfillers).Draw(w.T, "performers")[:count]...)
	case roll == 18:
		cmd.Action, cmd.Actor.Party = pick(w, order.RequestActions()...), pick(w, placer, placer, placer, lab)
	case roll >= 15:
		w.raise(&cmd)
	default:
		w.act(&cmd, roll < 13)
	}
	return cmd
}

func (w *walk) act(cmd *order.Command, sensible bool) {
	task := pick(w, w.order.Tasks...)
	cmd.Task, cmd.Action = task.ID, pick(w, order.TaskActions()...)
	if sensible {
		cmd.Actor.Party = pick(w, task.Fulfiller, task.Fulfiller, task.Placer)
		if cmd.Actor.Party == "" {
			cmd.Actor.Party = pick(w, fulfillers...)
		}
		if possible := w.order.Possible(task.ID, cmd.Actor, cmd.Eligible, w.env); len(possible) > 0 {
			cmd.Action = pick(w, possible...)
		}
	}
	cmd.Report = order.Report{Outputs: true, Proposal: proposal}
	if cmd.Action == order.Reassign && pick(w, true, false) {
		cmd.Candidates = candidates(pick(w, fulfillers...))
	}
}

func (w *walk) raise(cmd *order.Command) {
	about := pick(w, w.order.Tasks...)
	task := coordination(w.env.NewID(), pick(w, append(fulfillers, placer, "")...), pick(w, order.Requested, order.Draft, order.Requested, order.Draft, order.Ready, order.InProgress))
	task.Kind = pick(w, order.Coordination, order.SubTask, order.Cancellation, order.Suspension, order.Resumption, order.Revocation)
	switch {
	case task.Kind == order.Coordination || task.Kind == order.Revocation:
	case about.Kind == order.Coordination || (task.Kind != order.SubTask && about.Kind == order.SubTask):
		if task.About = about.ID; task.Kind != order.SubTask {
			task.Fulfiller = pick(w, about.Fulfiller, about.Fulfiller, task.Fulfiller)
		}
	default:
		task.Kind = order.Coordination
	}
	cmd.Action, cmd.New, cmd.Actor.Party = order.Raise, &task, pick(w, placer, placer, lab, otherLab, skipper)
}

// legal lists the changes of status that the rules allow a Task that asks for work, and whose they are.
var legal = map[string]string{
	"draft>requested": "placer", "draft>ready": "placer", "requested>received": "fulfiller",
	"requested>accepted": "fulfiller", "received>accepted": "fulfiller", "requested>rejected": "fulfiller", "received>rejected": "fulfiller",
	"accepted>in-progress": "fulfiller", "ready>in-progress": "fulfiller", "in-progress>on-hold": "fulfiller", "on-hold>in-progress": "fulfiller",
	"in-progress>completed": "fulfiller", "accepted>failed": "fulfiller", "ready>failed": "fulfiller", "in-progress>failed": "fulfiller",
	"on-hold>failed": "fulfiller", "draft>cancelled": "placer", "requested>cancelled": "placer", "received>cancelled": "placer",
	"accepted>cancelled": "placer", "ready>cancelled": "placer",
}

func (w *walk) checkEffects(cmd order.Command, decision order.Decision) {
	for _, effect := range decision.Effects {
		switch e := effect.(type) {
		case order.RequestChanged:
			require.Equal(w, placer, e.Actor.Party, "a Request is changed only by or for its creator")
			if cmd.Actor.Party != placer {
				require.True(w, w.env.Settings[placer].AutoComplete && e.Status != fhir.RequestRevoked && e.Actor.Through == order.Server)
			}
		case order.TaskChanged:
			w.checkMove(e)
		}
	}
}

func (w *walk) checkMove(e order.TaskChanged) {
	from, to := e.Before.Status, e.After.Status
	if e.Before.Fulfiller != e.After.Fulfiller {
		require.Equal(w, order.Claim, e.Action, "only a claim gives a Task a fulfiller")
	}
	sides := map[string]order.PartyID{"placer": e.After.Placer, "fulfiller": e.After.Fulfiller}
	switch {
	case from == to:
	case to == order.EnteredInError:
		require.Equal(w, e.After.Creator, e.Actor.Party)
	case !e.After.Kind.IsWork():
		require.True(w, e.Before.Open(), "an answer is final")
	case e.Reason == order.ReasonCancellation:
		require.Equal(w, sides["fulfiller"], e.Actor.Party, "only its fulfiller lets go of work")
	case e.Reason == order.ReasonSubTasksDone:
		require.True(w, e.Before.Open())
	default:
		side := legal[string(from+">"+to)]
		require.NotEmpty(w, side, "%s to %s", from, to)
		if e.Actor.Party != order.Operator || e.Action != order.Reassign {
			require.Equal(w, sides[side], e.Actor.Party, "%s to %s", from, to)
		}
		if to == order.Cancelled && from != order.Draft && e.Reason != order.ReasonAnswered {
			require.NotEqual(w, skipper, e.After.Fulfiller, "a fulfiller that skips steps is always asked")
		}
		if e.Action == order.Start {
			require.NotEqual(w, fhir.RequestOnHold, w.order.Request.Status, "work started under a suspended Request")
			require.False(w, e.After.IsBid(), "work started on a bid that was not selected")
		}
	}
}

func (w *walk) checkState() {
	o, atWork := w.order, 0
	count := func(match func(order.Task) bool) int {
		return len(slices.DeleteFunc(slices.Clone(o.Tasks), func(t order.Task) bool { return !match(t) }))
	}
	for _, t := range o.Tasks {
		cancellation := func(ask order.Task) bool { return ask.Kind == order.Cancellation && ask.About == t.ID }
		require.LessOrEqual(w, count(func(ask order.Task) bool { return cancellation(ask) && ask.Open() }), 1)
		if t.Open() && t.Kind.IsWork() && o.Withdrawn() {
			require.Positive(w, count(cancellation), "%s is open under a revoked Request, and nobody has asked to cancel it", t.ID)
		}
		if !t.Kind.IsWork() && t.Kind != order.Review && t.Open() && t.About != "" {
			require.True(w, o.Task(t.About).Open(), "%s still asks about a Task that has ended", t.ID)
		}
		require.LessOrEqual(w, count(func(review order.Task) bool {
			return review.Kind == order.Review && review.About == t.ID && review.Open()
		}), 1)
		if t.Kind != order.Coordination {
			continue
		}
		if t.Started() {
			atWork++
		}
		if t.Open() && t.Fulfiller != "" {
			require.Equal(w, 1, count(func(other order.Task) bool {
				return other.Kind == order.Coordination && other.Open() && other.Fulfiller == t.Fulfiller
			}), "%s has two open Tasks", t.Fulfiller)
		}
		require.False(w, t.Open() && o.LoopClosed, "the loop is closed while %s is open", t.ID)
		for _, rival := range fulfillers {
			require.False(w, !t.Claimable() && rival != t.Fulfiller && o.CanRead(rival, &t), "%s reads %s's Task", rival, t.Fulfiller)
		}
	}
	running := slices.DeleteFunc(o.Waits(), func(wait order.Wait) bool { return wait.Paused })
	require.Equal(w, o.Open() && len(o.Tasks) > 0, len(running) > 0, "an order waits for somebody exactly while it is open")
	for _, wait := range running {
		require.NotEmpty(w, wait.Party)
	}
	require.LessOrEqual(w, atWork, 1+w.extra, "more fulfillers are at work than the placer asked for")
}
