package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// takeStep takes a clock's next step.
func (x *clocks) takeStep(ctx context.Context, o *lockedOrder, c *policy.Clock) error {
	if c.Stage == order.StageExpiry { // Updating the order's clocks does the rest.
		return nil
	}
	step, late := c.NextStep(), *o.Task(c.Task)
	c.TakeStep(x.tx.Now(), x.policy.Calendar)
	if step.Do == policy.Remind {
		x.remind(o, c, c.Party)
		return nil
	}
	if step.Do == policy.Reassign && slices.Contains([]order.Stage{order.StageAssign, order.StageAccept, order.StageStart}, c.Stage) {
		cmd := order.Command{Action: order.Reassign, Actor: order.ServerFor(late.Placer), Task: late.ID, Reason: order.ReasonDeadline}
		if _, err := x.rules.decide(ctx, o, cmd, compose.Sent{}); !fhir.Is(err, fhir.Conflict) {
			return err
		}
	}
	return x.escalate(ctx, o, c, cmp.Or(step.To, late.Placer))
}

func (x *clocks) escalate(ctx context.Context, o *lockedOrder, c *policy.Clock, to order.PartyID) error {
	why := x.lateness(o, c)
	if registered, err := x.tx.IsParty(ctx, to); err != nil {
		return err
	} else if !registered && to != order.Operator { // A slip in the policy must not leave nobody told.
		to, why = o.Task(c.Task).Placer, why+" The policy has this go to "+string(to)+", which is not a registered party; tell the operator."
	}
	lockedOut, err := x.lockedOut(ctx, to, o.Task(c.Task).Placer)
	if err != nil {
		return err
	}
	if slices.Contains(lockedOut, to) {
		why += " It is meant for " + string(to) + ", which has no valid token; tell the operator."
	}
	env, err := x.orders.env(ctx, o)
	if err != nil {
		return err
	}
	decided, remind := order.Chase(o.Order.Order, c.Wait, c.Entry, to, lockedOut, env)
	for _, party := range remind {
		x.remind(o, c, party)
	}
	return x.rules.writeEffects(ctx, &decision{lockedOrder: o, Sent: compose.Sent{Reason: fhir.TextConcept(why)}}, decided)
}

// lockedOut returns those of the parties that cannot sign in.
func (x *transaction) lockedOut(ctx context.Context, parties ...order.PartyID) ([]order.PartyID, error) {
	if x.policy.ExternalSignIn {
		return nil, nil
	}
	return x.tx.WithoutToken(ctx, slices.DeleteFunc(parties, func(party order.PartyID) bool { return !party.IsParty() })...)
}

func (x *clocks) remind(o *lockedOrder, c *policy.Clock, to order.PartyID) {
	reminder := compose.Message{Category: compose.Reminder, About: c.Task, From: order.Server, To: to, Texts: []string{x.lateness(o, c)}}
	message := compose.Communication(reminder, o.Subject, x.tx.Now()).
		Add("reasonCode", fhir.Coding{System: compose.SystemStage, Code: string(c.Stage)}.Concept(""))
	x.publish(message, []order.PartyID{to, o.Task(c.Task).Placer})
}

// lateness says in words what is being waited for.
func (x *clocks) lateness(o *lockedOrder, c *policy.Clock) string {
	text := "Waiting since " + x.formatTime(c.Began) + " for " + c.Text() + ". "
	if c.Exhausted && o.Brokered() {
		return text + "The broker has nobody left to ask."
	}
	if c.Due.After(x.tx.Now()) {
		return text + "It is due by " + x.formatTime(c.Due) + "."
	}
	return text + "It was due by " + x.formatTime(c.Due) + "."
}
