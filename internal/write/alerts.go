package write

import (
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

// CodeExchangeFailing is the notice that a sync cycle sends about an exchange which has no order to escalate in.
const CodeExchangeFailing = "exchange-failing"

// raiseAlerts has people told, outside the console, of what this transaction has done to orders and of the notices that it has written.
func (x *execution) raiseAlerts() {
	var alerts []alert.Alert
	changes := map[order.TaskID]alert.Change{}
	for _, o := range x.orders.changed {
		change := alert.Change{Before: o.before, After: o.Order.Order, Actor: x.cmd.Actor.Who(), Priority: o.priorityOf, WereStat: o.wereStat}
		alerts = append(alerts, change.Alerts()...)
		for _, t := range o.Tasks {
			changes[t.ID] = change
		}
	}
	chased := map[order.PartyID]bool{}
	for _, a := range alerts {
		chased[a.To] = chased[a.To] || a.Repeat
	}
	for _, record := range x.communications {
		kind := alertKind(record.Resource.First("category"))
		var about order.TaskID
		for _, ref := range record.Targets(record.Resource.All("about")...) {
			if about = order.TaskID(ref.ID); ref.Type != "Task" {
				kind = "" // The Unmatched list raises its own.
			}
		}
		for _, recipient := range record.Targets(record.Resource.All("recipient")...) {
			to := order.PartyID(recipient.ID)
			switch change, known := changes[about]; {
			case kind == "" || (kind == alert.Reminder && chased[to]): // The repeat of an escalation is written as a reminder.
			case known:
				alerts = append(alerts, change.About(about, kind, to))
			default:
				alerts = append(alerts, alert.Alert{To: to, Kind: kind, Urgency: alert.Routine, Task: about})
			}
		}
	}
	x.tx.RaiseAlerts(alerts...)
}

func alertKind(category *fhir.Element) alert.Kind {
	switch {
	case fhir.HasCode(category, compose.Reminder):
		return alert.Reminder
	case fhir.HasCode(category, compose.Question) || fhir.HasCode(category, compose.Reply):
		return alert.Message
	case fhir.HasCode(category, fhir.Coding{System: compose.SystemNotice, Code: CodeExchangeFailing}):
		return alert.StoppedExchange
	default:
		return alert.Notice
	}
}

func (o *lockedOrder) priorityOf(id order.TaskID) string {
	return o.Timing.Facts(o.Order.Order, id).EffectivePriority()
}

func (o *lockedOrder) statTasks() (ids []order.TaskID) {
	for _, t := range o.Tasks {
		if t.Kind.IsWork() && t.Open() && alert.UrgencyOf(o.priorityOf(t.ID)) == alert.Stat {
			ids = append(ids, t.ID)
		}
	}
	return ids
}

// unmatchedAlert is the alert that goes with a step of an entry on the Unmatched list. First is set if the party has had no escalation of it.
func unmatchedAlert(u *store.Unmatched, to order.PartyID, step policy.Do, priority string, first bool) alert.Alert {
	a := alert.Alert{To: to, Kind: alert.Escalation, Urgency: alert.UrgencyOf(priority), Repeat: !first}
	if step == policy.Remind {
		a.Kind, a.Repeat = alert.Reminder, false
	}
	if u.Critical {
		a.Kind, a.Urgency = alert.CriticalResult, alert.Critical
	}
	return a
}
