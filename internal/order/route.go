package order

import (
	"fmt"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Roles returns the parts that an actor has in a Task.
func (t Task) Roles(actor Actor, eligible bool) []Role {
	var roles []Role
	for role, has := range map[Role]bool{
		RolePlacer:    actor.Party == t.Placer,
		RoleFulfiller: actor.Party == t.Fulfiller,
		RoleCreator:   actor.Party == t.Creator,
		RoleOperator:  actor.Party == Operator,
		RoleEligible:  eligible && actor.Party.IsParty(),
	} {
		if has {
			roles = append(roles, role)
		}
	}
	slices.Sort(roles)
	return roles
}

func (m Move) allows(roles []Role) bool {
	return slices.ContainsFunc(m.By, func(role Role) bool { return slices.Contains(roles, role) })
}

// route returns the moves that carry out a command: the one asked for, after
// any that a party which skips steps has left out.
func (o *Order) route(t *Task, cmd Command, env Env) ([]Move, *fhir.Error) {
	var rows []Move
	for _, m := range t.Kind.moves() {
		if m.Action == cmd.Action && (cmd.To == "" || m.To == cmd.To) {
			rows = append(rows, m)
		}
	}
	if len(rows) == 0 {
		return nil, fhir.Errorf(fhir.Conflict, "%s is a %s Task, which has no action %s.", t.name(), t.Kind, cmd.Action)
	}
	roles := t.Roles(cmd.Actor, cmd.Eligible)
	if o.overseesOnly(cmd.Actor.Party, t) {
		roles = append(roles, RoleEscalated)
	}
	if !rows[0].allows(roles) {
		return nil, wrongSide(t, rows[0], cmd)
	}
	route := path(t.Status, rows, t.Kind.IsWork() && (cmd.Skips || t.ByPatient || env.Settings[t.Fulfiller].skips()))
	if route == nil && cmd.Action == Cancel && t.Started() {
		return nil, fhir.Errorf(fhir.Conflict, "%s is %s: work has started, so ask its fulfiller with $request-cancel.", t.name(), t.Status)
	}
	if route == nil {
		return nil, fhir.Errorf(fhir.Conflict, "%s is %s, so %s is not possible.", t.name(), t.Status, cmd.Action)
	}
	for _, move := range route {
		if problem := o.failedGuard(t, move.Action, env); problem != "" {
			return nil, fhir.Errorf(fhir.Conflict, "%s is %s, but %s is not possible: %s.", t.name(), t.Status, cmd.Action, problem)
		}
	}
	return route, nil
}

// overseesOnly reports whether a party's only part in a Task is an open escalation about it. A fulfiller never gives itself more time.
func (o *Order) overseesOnly(party PartyID, t *Task) bool {
	return party.IsParty() && party != t.Placer && party != t.Fulfiller &&
		slices.Contains(o.escalatedTo(func(about TaskID) bool { return about == t.ID }), party)
}

// path finds the way from a status to one of the rows.
func path(from Status, rows []Move, skipping bool) []Move {
	if i := slices.IndexFunc(rows, func(m Move) bool { return slices.Contains(m.From, from) }); i >= 0 {
		return []Move{rows[i]}
	}
	if !skipping || !slices.Contains([]Action{Start, Hold, Complete, Fail}, rows[0].Action) {
		return nil
	}
	for _, move := range WorkMoves {
		if slices.Contains(forward, move.Action) && slices.Contains(move.From, from) {
			if rest := path(move.To, rows, true); rest != nil && from != rows[0].To {
				return append([]Move{move}, rest...)
			}
		}
	}
	return nil
}

const onBehalf = "The operator acts for a party only by naming it and a reason, in the headers Orderloop-On-Behalf-Of and Orderloop-Reason."

func wrongSide(t *Task, move Move, cmd Command) *fhir.Error {
	refusal := fmt.Sprintf("Only the %s of %s may %s it.", move.By[0], t.name(), move.Action)
	switch {
	case move.Action == Claim:
		refusal = fmt.Sprintf("%s can be claimed only by a party that the directory lists for the service, "+
			"or that gives the code on the patient's requisition.", t.name())
	case cmd.Actor.Party == Operator:
		refusal += " " + onBehalf
	}
	return fhir.Errorf(fhir.Forbidden, "%s", refusal)
}

// Allows returns the refusal that Decide would give an action on a Task
// whatever its content, or nil.
func (o *Order) Allows(cmd Command, env Env) error {
	if _, refusal := o.route(o.Task(cmd.Task), cmd, env); refusal != nil {
		return o.withRemedy(refusal, cmd, env)
	}
	return nil
}

// withRemedy adds what the caller can do instead to a refusal.
func (o *Order) withRemedy(refusal *fhir.Error, cmd Command, env Env) error {
	refusal.Issues[0].Message += " " + remedy(o.Possible(cmd.Task, cmd.Actor, cmd.Eligible, env))
	return refusal.At("Task.status")
}

func remedy(actions []Action) string {
	if len(actions) == 0 {
		return "There is nothing that you can do to it now."
	}
	names := make([]string, len(actions))
	for i, action := range actions {
		names[i] = "$" + string(action)
	}
	return "You can now: " + strings.Join(names, ", ") + "."
}

// Possible lists the actions that an actor may take on a Task now.
func (o *Order) Possible(id TaskID, actor Actor, eligible bool, env Env) []Action {
	return slices.DeleteFunc(TaskActions(), func(action Action) bool {
		_, refusal := o.route(o.Task(id), Command{Action: action, Actor: actor, Eligible: eligible}, env)
		return refusal != nil
	})
}

// ActionFor returns the action that a plain update of a Task's status stands for.
func (o *Order) ActionFor(id TaskID, to Status, actor Actor, eligible bool, env Env) (Action, error) {
	t := o.Task(id)
	if to == Accepted && (t.Claimable() || (eligible && t.Fulfiller != actor.Party)) {
		return Claim, nil
	}
	rows := slices.DeleteFunc(slices.Clone(t.Kind.moves()), func(m Move) bool { return m.To != to })
	if i := slices.IndexFunc(rows, func(m Move) bool { return slices.Contains(m.From, t.Status) }); i >= 0 {
		return rows[i].Action, nil
	}
	// Deciding this one gives the right refusal, or the steps that were skipped.
	if len(rows) > 0 && (rows[0].Action != Submit || t.Placer == actor.Party) {
		return rows[0].Action, nil
	}
	return "", fhir.Errorf(fhir.Conflict, "%s is %s and cannot become %s. %s",
		t.name(), t.Status, to, remedy(o.Possible(id, actor, eligible, env))).At("Task.status")
}
