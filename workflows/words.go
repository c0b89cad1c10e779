package workflows

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/orderloop/orderloop/activities"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// This file has the summaries and details that Temporal's UI shows, in Markdown. They are made of stages,
// times and the ids of parties, so they hold no patient data. A replay does not compare them, so they may be reworded.

var signalSummaries = map[string]string{
	SignalReceive: "Confirm receipt", SignalAccept: "Accept the task", SignalReject: "Reject the task", SignalClaim: "Claim the work",
	SignalProposeAlternative: "Propose an alternative", SignalStart: "Start the work", SignalProgress: "Record progress or a result",
	SignalRequestInformation: "Ask the placer a question", SignalHold: "Put the work on hold", SignalFail: "Record that the work failed",
	SignalActivate: "Activate the request", SignalSubmit: "Submit the draft", SignalFulfill: "Ask for fulfilment",
	SignalSelect: "Select a bid", SignalAcceptAlternative: "Accept the alternative",
	SignalProvideInformation: "Answer the fulfiller's question",
	SignalAmend:              "Amend the order", SignalExtend: "Extend the deadline", SignalReassign: "Reassign the work",
	SignalSuspend: "Suspend the request", SignalCancel: "Cancel the task", SignalRequestCancel: "Ask for cancellation",
	SignalRevoke: "Revoke the request", SignalComplete: "Complete the task or the request", SignalResume: "Resume the work or the request",
	SignalAcknowledge: "Acknowledge an escalation or a result", SignalRaise: "Add a task", SignalMessage: "Record a message",
	SignalHandOver: "Hand over to a person", SignalEnteredInError: "Mark as entered in error",
}

func commandSummary(signal received) string {
	summary := cmp.Or(signalSummaries[signal.name], "Apply a command")
	if signal.Party != "" {
		summary += ", for " + string(signal.Party)
	}
	return summary
}

func stepSummary(step command.DeadlineStep) string {
	if step.Stage == order.StageExpiry {
		return "Record that the request has expired"
	}
	verb := activities.For(step)
	if verb == activities.MarkOverdue {
		verb = "Mark as overdue"
	}
	return verb + ": still waiting for " + step.Stage.Text()
}

func orderDetails(s command.Snapshot) string {
	var lines []string
	for _, wait := range s.Waits {
		lines = append(lines, waitDetails(wait))
	}
	switch {
	case !s.Open:
		lines = []string{ending(s)}
	case len(lines) == 0:
		lines = []string{"The order is open."}
	}
	if s.Open && !s.Next.At.IsZero() {
		lines = append(lines, fmt.Sprintf("Next step: %s, at %s.", stepName(s.Next), when(s.Next.At)))
	}
	return paragraphs(lines, s.Page)
}

func stepName(step command.DeadlineStep) string {
	if step.Stage == order.StageExpiry {
		return "expire"
	}
	return string(step.Do)
}

func waitDetails(wait command.Wait) string {
	text := fmt.Sprintf("Waiting for `%s`: %s.", wait.Party, wait.Stage.Text())
	switch {
	case wait.Paused:
		return text + " Its deadline is paused."
	case wait.Overdue:
		return text + " **Overdue** since " + when(wait.Due) + "."
	default:
		return text + " Due by " + when(wait.Due) + "."
	}
}

func ending(s command.Snapshot) string {
	switch s.Outcome {
	case order.OutcomeClosed:
		return "The work was done, and the order is closed."
	case order.OutcomeWithdrawn:
		return "The order was withdrawn."
	case order.OutcomeNotDone:
		return "The placer closed the order, although the work was not done."
	case order.OutcomeUnfulfilled:
		return "Nobody did the work."
	default:
		return "Nobody is waited for."
	}
}

func channelDetails(s ChannelStatus) string {
	lines := []string{s.Summary() + "."}
	switch {
	case s.Syncing:
		lines = append(lines, "A sync cycle is under way. If it fails, Pending Activities says why, and when it is tried again.")
	case s.State == command.ChannelStopped:
		lines = append(lines, "**Stopped** after failing. It waits for somebody to mend the cause and retry it.")
	case s.State == command.ChannelClosed:
		lines = append(lines, "The channel has been closed.")
	case s.State == command.ChannelFailing:
		lines = append(lines, "**Failing**: part of the last sync cycle did not succeed.")
	case s.Next.IsZero():
		lines = append(lines, "Nothing is left to do until something changes.")
	}
	if !s.Next.IsZero() {
		lines = append(lines, "The next sync cycle is at "+when(s.Next)+", or as soon as something changes.")
	}
	return paragraphs(lines, s.Page)
}

func paragraphs(lines []string, page string) string {
	if page != "" {
		lines = append(lines, "[Open in the console](<"+page+">)")
	}
	return strings.Join(lines, "\n\n")
}

func when(at time.Time) string { return at.UTC().Format("2006-01-02 15:04:05 UTC") }
