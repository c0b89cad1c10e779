package order_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The grids are written out from the rules, not derived from the tables that
// they check. A cell is the status after the action, "=" if that is unchanged,
// "ask" if a cancellation request is raised instead, and "." for a conflict. An
// action that a grid does not list is forbidden to that role in every status.

const taskHeader = `
	                    draft requested received accepted ready in-progress on-hold completed failed rejected cancelled entered-in-error`

var workGrids = map[order.PartyID]string{
	placer: taskHeader + `
	submit              requested .   .   .   .   .   .   .   .   .   .   .
	cancel              can  can  can  can  can  .    .    .    .    .    .    .
	request-cancel      can  can  can  can  can  ask  ask  .    .    .    .    .
	amend               =    =    =    =    =    =    =    .    .    .    .    .
	provide-information =    =    =    =    =    =    =    .    .    .    .    .
	accept-alternative  .    .    .    .    .    .    .    .    .    =    .    .
	select              .    .    .    =    .    .    .    .    .    .    .    .
	reassign            can  can  can  can  can  .    .    .    =    =    .    .
	entered-in-error    err  err  err  err  err  err  err  err  err  err  err  .
	acknowledge         .    .    .    .    .    .    .    =    .    .    .    .
	extend              =    =    =    =    =    =    =    =    =    =    =    =`,
	lab: taskHeader + `
	receive             .    rcv  .    .    .    .    .    .    .    .    .    .
	accept              .    acc  acc  .    .    .    .    .    .    .    .    .
	reject              .    rej  rej  .    .    .    .    .    .    .    .    .
	start               .    .    .    run  run  .    .    .    .    .    .    .
	hold                .    .    .    .    .    hld  .    .    .    .    .    .
	resume              .    .    .    .    .    .    run  .    .    .    .    .
	complete            .    .    .    .    .    don  .    .    .    .    .    .
	fail                .    .    .    fai  fai  fai  fai  .    .    .    .    .
	progress            =    =    =    =    =    =    =    =    =    =    =    =
	request-information =    rcv  =    =    =    =    =    .    .    .    .    .
	propose-alternative .    rej  rej  .    .    .    .    .    .    .    .    .`,
	skipper: taskHeader + `
	receive             .    rcv  .    .    .    .    .    .    .    .    .    .
	accept              .    acc  acc  .    .    .    .    .    .    .    .    .
	reject              .    rej  rej  .    .    .    .    .    .    .    .    .
	start               .    run  run  run  run  .    .    .    .    .    .    .
	hold                .    hld  hld  hld  hld  hld  .    .    .    .    .    .
	resume              .    .    .    .    .    .    run  .    .    .    .    .
	complete            .    don  don  don  don  don  don  .    .    .    .    .
	fail                .    fai  fai  fai  fai  fai  fai  .    .    .    .    .
	progress            =    =    =    =    =    =    =    =    =    =    =    =
	request-information =    rcv  =    =    =    =    =    .    .    .    .    .
	propose-alternative .    rej  rej  .    .    .    .    .    .    .    .    .`,
	listed: taskHeader + `
	claim               .    acc  .    .    .    .    .    .    .    .    .    .`,
	order.Operator: taskHeader + `
	reassign            can  can  can  can  can  .    .    .    =    =    .    .
	extend              =    =    =    =    =    =    =    =    =    =    =    =`,
	stranger: taskHeader,
}

const changeRequestHeader = `
	                 requested received accepted completed rejected cancelled entered-in-error`

var changeRequestGrids = map[order.PartyID]string{
	placer: changeRequestHeader + `
	cancel           can  can  .    .    .    .    .
	amend            =    =    .    .    .    .    .
	entered-in-error err  err  err  err  err  err  .
	extend           =    =    .    .    .    .    .`,
	lab: changeRequestHeader + `
	receive          rcv  .    .    .    .    .    .
	accept           acc  acc  .    .    .    .    .
	complete         don  don  .    .    .    .    .
	reject           rej  rej  .    .    .    .    .
	progress         =    =    .    .    .    .    .`,
	order.Operator: changeRequestHeader + `
	extend           =    =    .    .    .    .    .`,
	stranger: changeRequestHeader,
}

const escalationHeader = `
	            requested received completed`

var escalationGrids = map[order.PartyID]string{
	otherLab: escalationHeader + `
	receive     rcv  .    .
	complete    don  don  .
	progress    =    =    .
	acknowledge don  don  .`,
	placer: escalationHeader + `
	acknowledge don  don  .`,
	order.Operator: escalationHeader + `
	acknowledge don  don  .`,
	lab: escalationHeader,
}

const requestGrid = `
	                 draft   active    on-hold revoked completed entered-in-error unknown
	activate         active  .         .       .       .         .                active
	suspend          .       on-hold   .       .       .         .                .
	resume           .       .         active  .       .         .                .
	revoke           revoked revoked   revoked .       .         .                revoked
	complete         .       completed .       .       .         .                .
	amend            =       =         =       .       .         .                =
	entered-in-error err     err       err     err     err       .                err`

var short = map[string]string{
	"can": "cancelled", "err": "entered-in-error", "rcv": "received", "acc": "accepted", "rej": "rejected",
	"run": "in-progress", "hld": "on-hold", "don": "completed", "fai": "failed",
}

var everyTaskAction = strings.Fields(`submit receive accept reject start hold resume complete fail cancel request-cancel progress amend
	request-information provide-information propose-alternative accept-alternative claim select reassign entered-in-error extend acknowledge`)

// cells calls check with what a grid expects of each action in each status.
func cells(t *testing.T, grid string, actions []string, check func(action order.Action, status, want string)) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(grid), "\n")
	statuses, rows := strings.Fields(lines[0]), map[string][]string{}
	for _, line := range lines[1:] {
		fields := strings.Fields(line)
		require.Len(t, fields, len(statuses)+1)
		require.Contains(t, actions, fields[0])
		rows[fields[0]] = fields[1:]
	}
	for _, action := range actions {
		for i, status := range statuses {
			want := "forbidden"
			if rows[action] != nil {
				want = rows[action][i]
			}
			if long, ok := map[string]string{".": "conflict", "=": status}[want]; ok {
				want = long
			} else if short[want] != "" {
				want = short[want]
			}
			check(order.Action(action), status, want)
		}
	}
}

func TestTheGridsNameEveryAction(t *testing.T) {
	require.Equal(t, fmt.Sprint(everyTaskAction), fmt.Sprint(order.TaskActions()))
	require.Len(t, order.RequestActions(), strings.Count(requestGrid, "\n")-1)
}

func TestEveryCellOfTheTableForWork(t *testing.T) {
	for caller, grid := range workGrids {
		cells(t, grid, everyTaskAction, func(action order.Action, status, want string) {
			task := coordination("task", lab, order.Status(status))
			cmd := order.Command{Action: action, Actor: order.Actor{Party: caller}, Task: task.ID, Eligible: caller == listed}
			if caller == skipper {
				task = coordination("task", skipper, order.Status(status))
			}
			switch action { // Each action gets what it needs besides the right role and status.
			case order.Acknowledge:
				task.ResultAwaited = task.Status == order.Completed
			case order.Claim:
				task = coordination("task", "", order.Status(status))
			case order.Select:
				task.Mode = order.Bid
			case order.AcceptAlternative:
				task.Proposal = proposal
			case order.ProposeAlternative:
				cmd.Report.Proposal = proposal
			case order.Progress:
				cmd.Report.Outputs = true
			case order.Reassign:
				cmd.Candidates = candidates(otherLab)
			default:
			}
			require.Equal(t, want, outcome(t, activeOrder(task), cmd), "%s does %s to a Task that is %s", caller, action, status)
		})
	}
}

func TestEveryCellOfTheTableForRequestsToAFulfiller(t *testing.T) {
	offered := strings.Fields("receive accept complete reject cancel progress amend entered-in-error extend")
	for _, kind := range []order.Kind{order.Cancellation, order.Suspension, order.Resumption} {
		for caller, grid := range changeRequestGrids {
			cells(t, grid, everyTaskAction, func(action order.Action, status, want string) {
				ask := coordination("ask", lab, order.Status(status))
				ask.Kind, ask.About = kind, "task"
				if !strings.Contains(" "+strings.Join(offered, " ")+" ", " "+string(action)+" ") {
					want = "conflict"
				}
				cmd := order.Command{Action: action, Actor: order.Actor{Party: caller}, Task: ask.ID}
				got := outcome(t, activeOrder(coordination("task", lab, order.OnHold), ask), cmd)
				require.Equal(t, want, got, "%s does %s to a %s request that is %s", caller, action, kind, status)
			})
		}
	}
}

func TestEveryCellOfTheTableForEscalations(t *testing.T) {
	for caller, grid := range escalationGrids {
		cells(t, grid, strings.Fields("receive complete progress acknowledge"), func(action order.Action, status, want string) {
			o := order.Escalate(activeOrder(coordination("task", lab, order.Requested)), "task", 1, otherLab, newEnv()).Order
			o.Tasks[1].Status = order.Status(status)
			cmd := order.Command{Action: action, Actor: order.Actor{Party: caller}, Task: o.Tasks[1].ID}
			require.Equal(t, want, outcome(t, o, cmd), "%s does %s to an escalation that is %s", caller, action, status)
		})
	}
}

func TestEveryCellOfTheTableForRequests(t *testing.T) {
	actions := strings.Fields("activate suspend resume revoke complete amend entered-in-error")
	cells(t, requestGrid, actions, func(action order.Action, status, want string) {
		o := activeOrder()
		o.Request.Status = fhir.RequestStatus(status)
		require.Equal(t, want, outcome(t, o, order.Command{Action: action, Actor: order.Actor{Party: placer}}), "%s when %s", action, status)
		for _, other := range []order.PartyID{lab, order.Operator} {
			require.Equal(t, "forbidden", outcome(t, o, order.Command{Action: action, Actor: order.Actor{Party: other}}))
		}
	})
}

// outcome decides a command, and says what came of it in the words of the grids.
func outcome(t *testing.T, o *order.Order, cmd order.Command) string {
	t.Helper()
	decision, err := order.Decide(o, cmd, newEnv())
	if cmd.Task != "" {
		possible := o.Possible(cmd.Task, cmd.Actor, cmd.Eligible, newEnv())
		require.Equal(t, err == nil, strings.Contains(fmt.Sprintf("%q", possible), `"`+string(cmd.Action)+`"`), "$actions and Decide must agree on %s", cmd.Action)
	}
	switch {
	case err != nil:
		return string(fhir.Refusal(err).Fault)
	case cmd.Task == "":
		return string(decision.Order.Request.Status)
	case len(decision.Order.Tasks) > len(o.Tasks) && decision.Order.Tasks[len(o.Tasks)].Kind == order.Cancellation:
		require.Equal(t, o.Task(cmd.Task).Status, decision.Order.Task(cmd.Task).Status)
		return "ask"
	default:
		return string(decision.Order.Task(cmd.Task).Status)
	}
}
