package order_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/result"
)

var exploreDepth = flag.Int("depth", 2, "how many steps the explorer looks beyond each of its starting points")

// maxExploredTasks bounds an explored order's Tasks of all kinds.
const maxExploredTasks = 7

// explored is one state of one stat order, and the shortest way to it. Time stands still, so a deadline moves only if something moves it.
type explored struct {
	order  *order.Order
	timing policy.Timing
	// givenUp is set once the placer has said that it no longer waits, or no longer wants the work.
	givenUp bool
	from    *explored
	by      string
}

func (s *explored) path() string {
	if s.from == nil {
		return s.by
	}
	return s.from.path() + "; " + s.by
}

// key is the same for two states that differ only in how often somebody has been told of something.
func (s *explored) key() uint64 {
	o := *s.order
	o.Amendments, o.Tasks = 0, slices.Clone(o.Tasks)
	for i := range o.Tasks {
		o.Tasks[i].LateOutputs, o.Tasks[i].Entry = 0, 0
	}
	hash := fnv.New64a()
	_ = json.NewEncoder(hash).Encode([]any{o, s.timing.Tasks, s.givenUp}) //nolint:errchkjson // An order is stored as JSON, so it can be encoded.
	return hash.Sum64()
}

// move is one thing that can happen: a command, a change of results, or both; or a deadline that passes.
type move struct {
	name    string
	cmd     order.Command
	finding *order.Finding
	late    *policy.Clock
	// facts is what a new Task says of its urgency.
	facts policy.Facts
}

// mends can each take one part of the rules out again, to show that the explorer would have found the fault.
type mends struct{ forgetsToTell, dropsDeclined, trustsFulfillers bool }

type explorer struct {
	without mends
	policy  *policy.Policy
	now     time.Time
	states  int
}

func newExplorer(t *testing.T, without mends) *explorer {
	settings, err := config.Parse(nil)
	require.NoError(t, err)
	return &explorer{without: without, policy: settings.Policy, now: time.Date(2030, time.March, 4, 9, 0, 0, 0, time.UTC)}
}

func TestThePromiseHoldsInEveryStateWithinTheBounds(t *testing.T) {
	e := newExplorer(t, mends{})
	require.NoError(t, e.explore(*exploreDepth))
	t.Logf("%d states within %d steps", e.states, *exploreDepth)
	require.Greater(t, e.states, 1000)
}

func TestTheExplorerFindsEachFaultWhoseMendIsTakenOut(t *testing.T) {
	for breach, without := range map[string]mends{
		`is not told.* clinic suspend$`:              {forgetsToTell: true},
		`no clock is running.*elsewhere; lab reject`: {dropsDeclined: true},
		`is due later.*lab raises its own Task`:      {trustsFulfillers: true},
	} {
		err := newExplorer(t, without).explore(2)
		require.Error(t, err)
		require.Regexp(t, breach, strings.Replace(err.Error(), " t1", "", 1))
	}
}

// explore goes breadth first, so the first breach that it finds has the shortest path from a starting point.
func (e *explorer) explore(depth int) error {
	seen := map[uint64]bool{}
	var level []*explored
	last := false // The states of the last level are checked, but not kept.
	visit := func(from *explored, m move) error {
		next, err := e.apply(from, m)
		if next != nil && len(next.order.Tasks) <= maxExploredTasks {
			if key := next.key(); !seen[key] {
				if seen[key] = true; !last {
					level = append(level, next)
				}
				if err == nil {
					err = e.checkClocks(next)
				}
			}
		}
		if e.states = len(seen); err != nil {
			return fmt.Errorf("%w, after: %s", err, next.path())
		}
		return nil
	}
	for _, start := range e.starts() {
		if err := visit(start.from, start.move); err != nil {
			return err
		}
	}
	for _, s := range slices.Clone(level) { // The ordinary way through an order gives further starting points.
		for _, action := range []order.Action{order.Accept, order.Start, order.Complete} {
			cmd := order.Command{Action: action, Actor: order.Actor{Party: s.order.Task("t1").Fulfiller}, Task: "t1"}
			if cmd.Actor.Party != "" && s.order.Allows(cmd, e.env(s.order)) == nil {
				m := move{name: fmt.Sprintf("%s %s t1", cmd.Actor.Party, action), cmd: cmd}
				if err := visit(s, m); err != nil {
					return err
				}
				s, _ = e.apply(s, m)
			}
		}
	}
	for step := range depth {
		current := level
		level, last = nil, step == depth-1
		for _, s := range current {
			for _, m := range e.moves(s) {
				if err := visit(s, m); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

type start struct {
	from *explored
	move move
}

func (e *explorer) starts() (all []start) {
	by := func(party order.PartyID) order.Actor { return order.Actor{Party: party} }
	stat := policy.Facts{Priority: "stat"}
	for fulfilments := 1; fulfilments <= 2; fulfilments++ {
		from := &explored{order: activeOrder(), timing: policy.Timing{Request: stat}, by: fmt.Sprint("a Request for ", fulfilments)}
		from.order.Request.Fulfilments = fulfilments
		for _, mode := range order.Modes {
			asked := map[order.Mode]int{order.Assign: 1, order.Ranked: 2, order.FirstClaim: 2, order.Bid: 2}[mode]
			cmd := order.Command{Action: order.Fulfill, Actor: by(placer), Mode: mode, Candidates: candidates(lab, skipper)[:asked], Listed: []order.PartyID{lab, skipper}}
			all = append(all, start{from, move{name: "placed by " + string(mode), cmd: cmd}})
		}
		own := coordination("t1", lab, order.Accepted)
		loose := policy.Facts{Priority: "routine", Window: policy.Window{From: e.now.AddDate(5, 0, 0)}}
		raise := order.Command{Action: order.Raise, Actor: by(lab), New: &own, Eligible: true}
		all = append(all, start{from, move{name: "lab raises its own Task", cmd: raise, facts: loose}})
	}
	for _, fulfiller := range []order.PartyID{lab, skipper} {
		task := coordination("t1", fulfiller, order.Requested)
		raise := order.Command{Action: order.Raise, Actor: by(placer), New: &task}
		all = append(all, start{&explored{order: &order.Order{Placer: placer}, by: "a Task"}, move{name: "its Request is elsewhere", cmd: raise, facts: stat}})
	}
	return all
}

func (e *explorer) env(o *order.Order) order.Env {
	env, count := newEnv(), len(o.Tasks)
	env.Settings[placer], env.Ranked = order.PartySettings{AutoComplete: o.Request != nil && o.Request.Fulfilments > 1}, candidates(lab, skipper)
	env.NewID = func() order.TaskID {
		count++
		return order.TaskID(fmt.Sprint("t", count))
	}
	return env
}

var exploredResults = map[string]result.Standing{
	"preliminary": {Preliminary: true}, "cancelled": {NotDone: true}, "withdrawn": {Withdrawn: true}, "critical": {Flag: result.Critical}, "final": {},
}

func (e *explorer) moves(s *explored) (all []move) {
	o, env := s.order, e.env(s.order)
	add := func(party order.PartyID, cmd order.Command, more string) *move {
		cmd.Actor, cmd.Eligible = order.Actor{Party: party}, party != placer
		name := strings.Join(strings.Fields(fmt.Sprint(string(party), " ", string(cmd.Action), " ", string(cmd.Task), " ", more)), " ")
		all = append(all, move{name: name, cmd: cmd})
		return &all[len(all)-1]
	}
	for _, t := range o.Tasks {
		for _, party := range []order.PartyID{placer, lab, skipper} {
			for _, action := range o.Possible(t.ID, order.Actor{Party: party}, party != placer, env) {
				cmd := order.Command{Action: action, Task: t.ID, Report: order.Report{Outputs: true, Proposal: proposal}}
				switch {
				case action == order.Extend || action == order.Amend || action == order.Receive:
				case action == order.Reassign:
					add(party, cmd, "to the next")
					cmd.Candidates = candidates(map[order.PartyID]order.PartyID{lab: skipper, skipper: lab, "": lab}[t.Fulfiller])
					add(party, cmd, "to the other")
				case action == order.Progress && o.HasResults(t):
					for _, name := range slices.Sorted(maps.Keys(exploredResults)) {
						standing := exploredResults[name]
						f := t.Finding()
						f.Standing, f.Answers = standing, 1
						f.Changes = []result.Change{{Name: "Observation/o", Critical: standing.Flag == result.Critical, Withdrawn: standing.Withdrawn}}
						add(party, cmd, "with a result that is "+name).finding = &f
					}
				case action != order.Progress:
					add(party, cmd, "")
				}
			}
		}
		if t.Kind == order.Coordination && t.Open() && t.Fulfiller == lab {
			part := coordination(env.NewID(), skipper, order.Requested)
			if part.Kind, part.About = order.SubTask, t.ID; !slices.ContainsFunc(o.Tasks, func(t order.Task) bool { return t.Kind == order.SubTask }) {
				add(lab, order.Command{Action: order.Raise, New: &part}, "a sub-Task").facts = policy.Facts{Priority: "stat"}
			}
			if missed := t.Finding(); len(t.Visits.Lapses) == 0 {
				missed.Visits = result.Visits{Lapses: []string{"noshow"}, Rebook: true}
				add(lab, order.Command{}, "records a missed appointment").finding = &missed
			}
		}
	}
	if o.Request != nil {
		for _, action := range append(o.PossibleOnRequest(order.Actor{Party: placer}), order.Amend) {
			add(placer, order.Command{Action: action}, "")
		}
	}
	if c := s.timing.Soonest(); c != nil {
		all = append(all, move{name: "the deadline of " + string(c.Stage) + " passes", late: c})
	}
	return all
}

// apply returns nil for a move that the rules refuse, and an error if the move leaves somebody untold.
func (e *explorer) apply(s *explored, m move) (*explored, error) {
	decided := order.Decision{Order: s.order}
	switch {
	case m.late != nil:
		decided, _ = order.Chase(s.order, m.late.Wait, m.late.Entry, placer, nil, e.env(s.order))
	case m.cmd.Action != "":
		var refusal error
		if decided, refusal = order.Decide(s.order, m.cmd, e.env(s.order)); refusal != nil {
			return nil, nil //nolint:nilerr // A refusal changes nothing.
		}
	}
	var findings []order.Finding
	if m.finding != nil {
		findings = append(findings, *m.finding)
	} else if m.cmd.Action == order.Complete && m.cmd.Task != "" && decided.Order.HasResults(*decided.Order.Task(m.cmd.Task)) {
		findings = append(findings, decided.Order.Task(m.cmd.Task).Finding())
	}
	assessed := order.Assess(s.order, decided.Order, findings, e.env(decided.Order))
	effects := append(decided.Effects, assessed.Effects...)

	next := &explored{order: assessed.Order, timing: s.timing, from: s, by: m.name}
	givesUp := []order.Action{order.Acknowledge, order.Cancel, order.RequestCancel, order.EnterInError, order.Reassign}
	next.givenUp = s.givenUp || slices.Contains(givesUp, m.cmd.Action)
	if e.without.dropsDeclined {
		for i := range next.order.Tasks {
			next.order.Tasks[i].NeedsFulfiller = false
		}
	}
	e.keepTime(next, m, effects)
	notices := order.Notices(s.order, next.order, m.cmd.Actor.Party, e.env(next.order))
	if e.without.forgetsToTell {
		notices = slices.DeleteFunc(notices, func(n order.Notified) bool {
			return n.Notice == order.NoticeSuspended || n.Notice == order.NoticeRevoked
		})
	}
	return next, checkTold(s.order, next.order, m.cmd, effects, notices)
}

func (e *explorer) keepTime(s *explored, m move, effects []order.Effect) {
	clocks := s.timing.Clocks
	s.timing.Tasks, s.timing.Clocks = maps.Clone(s.timing.Tasks), nil
	for _, c := range clocks {
		s.timing.Clocks = append(s.timing.Clocks, new(*c))
	}
	for _, effect := range effects {
		if raised, ok := effect.(order.TaskRaised); ok && raised.Task.Kind.IsWork() {
			byPlacer := raised.Actor.Party == raised.Task.Placer || e.without.trustsFulfillers
			s.timing.NoteTask(policy.TaskVersion{Task: raised.Task.ID, Now: m.facts, ByPlacer: byPlacer, Like: raised.Like})
		}
	}
	s.timing.Update(s.order, e.policy, e.now, false)
	var entries []int
	for _, c := range s.timing.Clocks {
		entries = append(entries, c.Entry)
	}
	s.order = order.Deescalate(s.order, entries, order.ReasonCauseGone).Order
}

// checkClocks holds that what is live is on a running clock, with a step to come, against a party that can act; and that no clock is slower than stat.
func (e *explorer) checkClocks(s *explored) error {
	o := s.order
	live := slices.ContainsFunc(o.Tasks, order.Task.Open) || (o.Request != nil && !o.Request.Status.Ended())
	if o.Request == nil && !s.givenUp {
		live = live || !slices.ContainsFunc(o.Tasks, func(t order.Task) bool {
			return t.Kind == order.Coordination && t.Status == order.Completed && !t.NotDone && !t.Preliminary
		})
	}
	running := false
	for _, c := range s.timing.Clocks {
		if c.Paused {
			continue
		}
		actor := order.Actor{Party: c.Party}
		actions := o.Possible(c.Task, actor, false, e.env(o))
		if o.Request != nil {
			actions = append(actions, o.PossibleOnRequest(actor)...)
		}
		switch due := e.policy.Preview(policy.Facts{Priority: "stat"}, c.Stage, e.now).Due; {
		case c.Next.IsZero():
			return fmt.Errorf("the clock of %s has no step to come", c.Stage)
		case !slices.ContainsFunc(actions, func(a order.Action) bool { return a != order.Extend && a != order.Amend }):
			return fmt.Errorf("%s is waited for in %s, and can do nothing", c.Party, c.Stage)
		case c.Due.After(due):
			return fmt.Errorf("%s is due later than for any stat order", c.Stage)
		}
		running = true
	}
	if live && !running {
		return fmt.Errorf("no clock is running on an order of %d Tasks", len(o.Tasks))
	}
	return nil
}

// duty says what a party should be doing about an order. It is written apart from the rules, from the statuses alone.
func duty(o *order.Order, party order.PartyID) string {
	status, done := fhir.RequestActive, 0
	if o.Request != nil {
		status = o.Request.Status
	}
	for _, t := range o.Tasks {
		if t.Kind == order.Coordination && t.Status == order.Completed && !t.NotDone {
			done++
		}
	}
	for _, t := range o.Tasks {
		refills := t.Kind == order.Coordination && t.Status == order.Completed && !t.NotDone && o.Request != nil && done < o.Request.Fulfilments
		asked := t.Open() && t.Status != order.Draft && !t.PassedOver && o.OpenChangeRequest(order.Cancellation, t.ID) == nil
		if t.Fulfiller == party && t.Kind.IsWork() && (asked || refills) && !status.Ended() {
			return "work that is " + string(status)
		}
	}
	return "nothing"
}

// checkTold holds that a fulfiller whose duty another has changed has a notice, or a new version of a Task of its own; and that every refusal has a notice.
func checkTold(before, after *order.Order, cmd order.Command, effects []order.Effect, notices []order.Notified) error {
	hasNotice := func(party order.PartyID) bool {
		return slices.ContainsFunc(notices, func(n order.Notified) bool { return n.Party == party })
	}
	shown := map[order.PartyID]bool{}
	for _, effect := range effects {
		switch e := effect.(type) {
		case order.TaskRaised:
			shown[e.Task.Fulfiller] = true
		case order.TaskChanged:
			shown[e.After.Fulfiller] = true
			if !e.After.Kind.IsWork() && e.After.Status == order.Rejected && !hasNotice(e.After.Placer) {
				return fmt.Errorf("%s is not told that its %s request was refused", e.After.Placer, e.After.Kind)
			}
		}
	}
	for _, party := range []order.PartyID{lab, skipper} {
		was, now := duty(before, party), duty(after, party)
		amended := cmd.Action == order.Amend && now != "nothing"
		if (was != now || amended) && party != cmd.Actor.Party && !shown[party] && !hasNotice(party) {
			return fmt.Errorf("%s is not told that it goes from %s to %s", party, was, now)
		}
	}
	return nil
}
