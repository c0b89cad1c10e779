// Package workflows holds the life of an order in time.
//
// PostgreSQL holds the truth and the rules run inside activities, so a rule can
// change without breaking the replay of a workflow that is months old. A change
// to the commands that the code here makes needs workflow.GetVersion, or must depend on
// a new field of a recorded activity result; the histories in testdata must go on replaying.
package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// The signals of an order's workflow. Most orders live like this:
//
//	placed ──accept──▶ accepted ──start──▶ in progress ──complete──▶ done ──complete──▶ closed
//	   │                  │                    │                          (the placer's)
//	 reject             cancel           fail, request-cancel
//
// A signal is named for what a party did, and carries a command.Signal, which points to a command that the API has stored.
// Whether that is allowed, and what follows, is decided by the activity ApplyCommand from the tables in internal/order. So
// a signal that is sent by hand does nothing, and one of any other name is read too: a new action needs no new version.
const (
	// The fulfiller's side.

	SignalReceive            = "receive"             // It has seen the Task, and not yet decided.
	SignalAccept             = "accept"              // It takes the work on. Also the yes to a request to cancel, suspend or resume.
	SignalReject             = "reject"              // It declines the work, or such a request.
	SignalClaim              = "claim"               // It takes work that was offered to several.
	SignalProposeAlternative = "propose-alternative" // It declines, and offers something else.
	SignalStart              = "start"               // It begins the work. From now on the placer must ask before it cancels.
	SignalProgress           = "progress"            // It reports how far it is, or sends or corrects a result.
	SignalRequestInformation = "request-information" // It asks the placer a question, which pauses its own deadline.
	SignalHold               = "hold"                // It pauses the work. Its deadline runs on.
	SignalFail               = "fail"                // It cannot finish. The order needs another fulfiller.

	// The placer's side.

	SignalActivate           = "activate"            // It makes a draft Request active.
	SignalSubmit             = "submit"              // It sends a draft Task.
	SignalFulfill            = "fulfill"             // It asks a further fulfiller.
	SignalSelect             = "select"              // It chooses a bid.
	SignalAcceptAlternative  = "accept-alternative"  // It takes what the fulfiller offered instead.
	SignalProvideInformation = "provide-information" // It answers the fulfiller's question.
	SignalAmend              = "amend"               // It changes the order, or something that the order rests on.
	SignalExtend             = "extend"              // It gives more time.
	SignalReassign           = "reassign"            // It takes the work away, and gives it to another.
	SignalSuspend            = "suspend"             // It puts the Request on hold.
	SignalCancel             = "cancel"              // It cancels work that has not begun.
	SignalRequestCancel      = "request-cancel"      // It asks for work that has begun to be stopped. The fulfiller accepts or rejects.
	SignalRevoke             = "revoke"              // It withdraws the whole order.

	// Either side.

	SignalComplete       = "complete"         // The fulfiller finishes the work, or the placer closes the order.
	SignalResume         = "resume"           // It ends its own hold or suspension.
	SignalAcknowledge    = "acknowledge"      // It has seen an escalation, or a result to review.
	SignalRaise          = "raise"            // It adds a Task that it wrote itself.
	SignalMessage        = "message"          // It writes to the other side, or has read what that wrote.
	SignalHandOver       = "hand-over"        // It gives its part to one of its people.
	SignalEnteredInError = "entered-in-error" // It takes back what should never have been entered.

	// SignalWake has no command. It says that the stored order has changed in another way, or that a step is late.
	SignalWake = command.SignalWake
)

// QueryStatus is the query that an order's workflow answers with an OrderStatus, and a channel's with a ChannelStatus.
const QueryStatus = "status"

// OrderWorkflow runs from the placing of an order until nobody is waited for. It applies
// each command that is signalled, and takes each step of a deadline when its time
// comes. A late result or a correction starts another run from the stored state.
func OrderWorkflow(ctx workflow.Context, start command.Start) (OrderResult, error) {
	o := &orderRun{id: start.Order, attributes: start.Attributes}
	if err := workflow.SetQueryHandlerWithOptions(ctx, QueryStatus, o.status, workflow.QueryHandlerOptions{
		Description: "How the order stands, and what it waits for",
	}); err != nil {
		return OrderResult{}, err
	}
	err := o.follow(ctx)
	// Nothing may block from here on: a signal that is still unread when a run ends is lost.
	o.clearWaits(ctx)
	switch {
	case err != nil:
		return OrderResult{}, err
	case o.snapshot.Open:
		return OrderResult{}, workflow.NewContinueAsNewError(ctx, command.WorkflowType, command.Start{Order: o.id, Attributes: o.attributes})
	default:
		return o.result(), nil
	}
}

// Order is OrderWorkflow without its result.
//
// Deprecated: Use OrderWorkflow.
func Order(ctx workflow.Context, start command.Start) error {
	_, err := OrderWorkflow(ctx, start)
	return err
}

// orderRun is what one run knows of its order.
type orderRun struct {
	id       order.ID
	snapshot command.Snapshot
	known    bool
	alarm    alarm
	// attributes holds the search attributes as they were last set.
	attributes command.Attributes
	// stepped is set once this run has taken a step of a deadline.
	stepped bool
}

// follow returns when the order has closed, or when the history has grown long enough for a new run.
func (o *orderRun) follow(ctx workflow.Context) error {
	for {
		if err := o.applySignals(ctx); err != nil {
			return err
		}
		if !o.snapshot.Open || workflow.GetInfo(ctx).GetContinueAsNewSuggested() {
			return nil
		}
		o.index(ctx, o.snapshot)
		o.alarm.set(ctx, o.snapshot.Next)
		if err := workflow.Await(ctx, func() bool { return hasSignals(ctx) || o.alarm.fired() }); err != nil {
			return err
		}
		// Commands go first: an acceptance that arrives with its deadline is in time.
		if step := o.snapshot.Next; !hasSignals(ctx) && o.alarm.answer(ctx, step) {
			o.stepped = true
			if err := o.run(ctx, activities.For(step), stepSummary(step), step); err != nil {
				return err
			}
		}
	}
}

// applySignals applies signals, one at a time, until none is left and the order is known.
func (o *orderRun) applySignals(ctx workflow.Context) error {
	for !o.known || hasSignals(ctx) {
		commands := drain(ctx)
		for _, signal := range commands {
			if err := o.run(ctx, activities.ApplyCommand, commandSummary(signal), signal.Signal); err != nil {
				return err
			}
		}
		if len(commands) == 0 { // A new run, or a wake-up.
			if err := o.run(ctx, activities.ReadOrder, "Read the order as it is stored"); err != nil {
				return err
			}
		}
	}
	return nil
}
