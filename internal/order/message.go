package order

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Message names the signal of a command whose only change to an order is to its thread of messages.
const Message Action = "message"

// SystemMessage is the code system of MessageKind.
const SystemMessage = "urn:orderloop:message"

// MessageKind is the category of a party's Communication that is a part of the thread, and is no answer to a question.
type MessageKind string

// The kinds of message.
const (
	PlainMessage MessageKind = "message"
	// ChaseMessage asks how the order is getting on.
	ChaseMessage MessageKind = "chase"
	// ReadReceipt says only that the messages that it is in response to have been read.
	ReadReceipt MessageKind = "read"
)

// Coding returns the kind as a category.
func (k MessageKind) Coding() fhir.Coding { return fhir.Coding{System: SystemMessage, Code: string(k)} }

// MessageKindOf returns a Communication's kind, or "" if it has none. A code of the system that is not known is a plain message.
func MessageKindOf(communication *fhir.Resource) MessageKind {
	for _, category := range fhir.Codings(communication.All("category")...) {
		switch kind := MessageKind(category.Code); {
		case category.System != SystemMessage:
		case kind == ChaseMessage || kind == ReadReceipt:
			return kind
		default:
			return PlainMessage
		}
	}
	return ""
}

// Unread is a message that its recipient has neither replied to nor marked as read.
type Unread struct {
	To   PartyID `json:"to"`
	Task TaskID  `json:"task"`
	// ID is the Communication's.
	ID string `json:"id"`
}

// maxUnread bounds what an order keeps for a party that never says that it has read anything.
const maxUnread = 50

// HasUnread reports whether a party has messages on the order that it has not read.
func (o *Order) HasUnread(party PartyID) bool { return len(o.UnreadBy(party)) > 0 }

// UnreadBy lists a party's unread messages, oldest first.
func (o *Order) UnreadBy(party PartyID) []Unread {
	return slices.DeleteFunc(slices.Clone(o.Unread), func(u Unread) bool { return u.To != party })
}

// Correspondent returns the party that a sender's messages about a Task go to, or "" if there is none that still follows the order.
// One that has dropped out can still be replied to, if it has written to the sender.
func (o *Order) Correspondent(t *Task, sender PartyID) PartyID {
	var other PartyID
	switch sender {
	case t.Placer:
		other = t.Fulfiller
	case t.Fulfiller:
		other = t.Placer
	default:
	}
	if other == sender || t.Status == Draft || (!slices.Contains(o.Involved(), other) && !o.wasWrittenTo(sender, t.ID)) {
		return ""
	}
	return other
}

// Addressee is a party that has been written to about a Task.
type Addressee struct {
	Party PartyID `json:"party"`
	Task  TaskID  `json:"task"`
}

// wasWrittenTo also looks at the unread messages, which are all that an order from an older release remembers.
func (o *Order) wasWrittenTo(party PartyID, task TaskID) bool {
	return slices.Contains(o.Addressees, Addressee{party, task}) ||
		slices.ContainsFunc(o.UnreadBy(party), func(u Unread) bool { return u.Task == task })
}

// RecordMessage notes that a message waits to be read.
func RecordMessage(o *Order, message Unread) *Order {
	if slices.Contains(o.Unread, message) {
		return o
	}
	if waiting := o.UnreadBy(message.To); len(waiting) >= maxUnread {
		o = RecordRead(o, message.To, waiting[0].ID)
	}
	changed := o.clone()
	changed.Unread = append(slices.Clip(o.Unread), message)
	if to := (Addressee{message.To, message.Task}); !slices.Contains(o.Addressees, to) {
		changed.Addressees = append(slices.Clip(o.Addressees), to)
	}
	return changed
}

// RecordRead notes that some messages no longer wait for a party to read them.
func RecordRead(o *Order, reader PartyID, ids ...string) *Order {
	changed := o.clone()
	changed.Unread = slices.DeleteFunc(slices.Clone(o.Unread), func(u Unread) bool { return u.To == reader && slices.Contains(ids, u.ID) })
	return changed
}
