package presenter

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
)

// Staff know orders, senders and providers. This file puts FHIR's words into theirs.

var statusNames = map[string]string{
	"requested": "Sent", "rejected": "Declined", "failed": "Could not be done", "revoked": "Cancelled", "stopped": "Cancelled",
	"entered-in-error": "Entered in error", "noshow": "Missed", "fulfilled": "Attended",
}

// StatusName says what staff call the status of a Task, a Request or an Appointment.
func StatusName(status string) string { return cmp.Or(statusNames[status], Spaced(status)) }

var awaited = map[order.Stage]string{
	order.StageSubmit: "to send it", order.StageAssign: "to find a provider", order.StageSelect: "to choose an offer",
	order.StageSuspended: "to resume or cancel it", order.StageAccept: "to accept or decline it", order.StageStart: "to start on it",
	order.StageComplete: "to complete it, with a final result", order.StageInformation: "to answer a question",
	order.StageCancelAnswer: "to agree or refuse", order.StageClose: "to read the result and close the order",
	order.StageReview: "to review a result", order.StageRebook: "to book another appointment", order.StageOccurrence: "to do the next repeat",
}

// Awaited completes the phrase "waiting for somebody".
func (r Row) Awaited() string { return awaited[r.Stage] }

var (
	staffPhrases = map[string]string{
		"fulfiller": "provider", "placer": "sender", "task": "order", "Task": "order", "sub-tasks": "parts", "Request": "order",
		"the request": "the order", "The request": "The order", "suspended request": "paused order",
		"The request to cancel": "The request to cancel", "the request completed": "the order closed",
		"the request to be accepted or rejected": "an answer to what was asked", "closed the loop": "closed the order",
		"revoke": "cancel", "revokes": "cancels", "revoked": "cancelled", "suspend": "pause", "suspended": "paused",
		"Reassign it": "Send it elsewhere", "reassigned": "sent elsewhere", "a bid": "an offer", "performer": "provider",
		"an output": "a result", "the task had ended": "the work had ended", "its task had ended": "the work had ended",
	}
	staffPattern = func() *regexp.Regexp {
		pattern := regexp.MustCompile(`\b(` + strings.Join(slices.Sorted(maps.Keys(staffPhrases)), "|") + `)\b`)
		pattern.Longest()
		return pattern
	}()
)

// staffWords rewords a sentence that the server wrote. It is never for what a person wrote.
func staffWords(text string) string {
	return staffPattern.ReplaceAllStringFunc(text, func(phrase string) string { return staffPhrases[phrase] })
}

// reasonWords reads a reason, of which the rules may have written the first part and a person the rest.
func reasonWords(reason *fhir.Element) string {
	text := fhir.Words(reason)
	for _, code := range fhir.Codings(reason) {
		rule := order.Reason(code.Code).Text()
		if rest, ok := strings.CutPrefix(text, rule); ok && code.System == compose.SystemReason && rule != "" {
			return staffWords(strings.ToUpper(rule[:1])+rule[1:]) + rest
		}
	}
	return text
}

// Ending says how an order stands on which no clock is running.
func (o *Order) Ending() string {
	switch outcome, _ := o.stored.Outcome(); {
	case o.Open || o.Request == nil || (o.actor.Party != o.stored.Placer && o.actor.Party != order.Operator):
		return StatusName(string(o.Status))
	case outcome == order.OutcomeNotDone:
		return "Closed without a result"
	default:
		return o.RequestState()
	}
}

// RequestState says how the order's Request stands.
func (o *Order) RequestState() string {
	return cmp.Or(
		map[string]string{"active": "Open", "completed": "Closed", "on-hold": "Paused"}[o.Request.Status],
		StatusName(o.Request.Status),
	)
}

// Name says what a step of a deadline does.
func (s Step) Name() string {
	return cmp.Or(
		map[policy.Do]string{policy.Remind: "Reminder", policy.Escalate: "Escalation", policy.Reassign: "Sent elsewhere"}[s.Do],
		Spaced(string(s.Do)),
	)
}
