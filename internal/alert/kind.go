// Package alert says who is told of what outside the console, when, and in which words. It does no I/O and reads no clock.
//
// An Alert has no field that could hold patient data, so no message made from alerts can.
package alert

import (
	"slices"

	"github.com/orderloop/orderloop/internal/order"
)

// Kind is what an alert is about.
type Kind string

// The kinds of alert.
const (
	CriticalResult  Kind = "critical-result"
	Escalation      Kind = "escalation"
	StatOrder       Kind = "stat-order"
	StoppedExchange Kind = "stopped-exchange"
	Unreachable     Kind = "unreachable-party"
	Review          Kind = "result-to-review"
	Result          Kind = "result"
	Declined        Kind = "declined-order"
	NewOrder        Kind = "new-order"
	ChangeRequest   Kind = "change-request"
	Message         Kind = "message"
	Reminder        Kind = "reminder"
	Notice          Kind = "notice"
	RefusedAddress  Kind = "refused-address"
	Approval        Kind = "approval"
	// Test is sent to one contact when somebody asks for it, whatever that contact has chosen.
	Test Kind = "test"
)

// Timing is when a contact is told of a kind.
type Timing string

// The timings.
const (
	Now    Timing = "now"
	Digest Timing = "digest"
	Never  Timing = "never"
)

// Timings lists the timings.
var Timings = []Timing{Now, Digest, Never}

// ending says what makes an alert out of date.
type ending int

const (
	lasts ending = iota
	whenAnswered
	whenClosed
)

// audience says who can get a kind.
type audience int

const (
	everybody audience = iota
	parties
	operator
)

type traits struct {
	kind      Kind
	usual     Timing
	one, many string
	ends      ending
	audience  audience
	// list is the console's page for several orders, and page the one for what is in no order.
	list, page string
}

// table has the gravest kind first.
var table = []traits{
	{CriticalResult, Now, "critical result", "critical results", whenAnswered, everybody, "?flag=critical", "/unmatched"},
	{Escalation, Now, "escalation", "escalations", whenAnswered, everybody, "?flag=escalated", "/unmatched"},
	{StatOrder, Now, "new or changed stat order", "new or changed stat orders", whenClosed, parties, "?priority=stat", ""},
	{StoppedExchange, Now, "stopped exchange", "stopped exchanges", lasts, everybody, "?flag=delivery-failing", "/deliveries"},
	{Unreachable, Now, "urgent matter for a party that nothing can reach", "urgent matters for parties that nothing can reach",
		whenClosed, operator, "/setup", "/setup"},
	{Review, Digest, "result to review", "results to review", whenAnswered, parties, "?flag=review", ""},
	{Result, Digest, "new result", "new results", whenClosed, parties, "?flag=result", ""},
	{Declined, Digest, "order that was declined or failed", "orders that were declined or failed", whenClosed, parties, "", ""},
	{NewOrder, Digest, "new order", "new orders", whenAnswered, parties, "", ""},
	{ChangeRequest, Digest, "request to cancel, pause or resume", "requests to cancel, pause or resume", whenAnswered, parties, "", ""},
	{Message, Digest, "order with a new message", "orders with new messages", lasts, parties, "", ""},
	{Reminder, Digest, "reminder", "reminders", whenClosed, parties, "", "/unmatched"},
	{Notice, Digest, "notice", "notices", lasts, parties, "", "/deliveries"},
	{RefusedAddress, Digest, "address that refuses alerts", "addresses that refuse alerts", lasts, everybody, "", "/deliveries"},
	{Approval, Digest, "webhook or service to approve", "webhooks or services to approve", lasts, operator, "", "/setup"},
	{Test, Now, "test alert", "test alerts", lasts, everybody, "", ""},
}

func (k Kind) rank() int { return slices.IndexFunc(table, func(t traits) bool { return t.kind == k }) }

// traits takes a kind that a later release has written for a notice.
func (k Kind) traits() traits {
	if i := k.rank(); i >= 0 {
		return table[i]
	}
	return Notice.traits()
}

// Usual returns the timing for a contact that has not chosen another.
func (k Kind) Usual() Timing { return k.traits().usual }

// Singular names one alert of the kind.
func (k Kind) Singular() string { return k.traits().one }

// Plural names several.
func (k Kind) Plural() string { return k.traits().many }

// KindsFor lists the kinds among which a party's contacts, or the operator's, can choose, the gravest first.
func KindsFor(party order.PartyID) (kinds []Kind) {
	for _, t := range table {
		if t.kind != Test && (t.audience == everybody || (t.audience == operator) == (party == order.Operator)) {
			kinds = append(kinds, t.kind)
		}
	}
	return kinds
}

// Urgency is an order's priority, or Critical.
type Urgency string

// The urgencies that the rules name. The others are urgent and asap.
const (
	Routine  Urgency = "routine"
	Stat     Urgency = "stat"
	Critical Urgency = "critical"
)

var urgencies = []Urgency{Routine, "urgent", "asap", Stat, Critical}

// UrgencyOf returns the urgency of a priority. Nothing but one of the codes comes out.
func UrgencyOf(priority string) Urgency {
	return urgencies[max(0, slices.Index(urgencies, Urgency(priority)))]
}

func (u Urgency) rank() int { return slices.Index(urgencies, u) }
