package workflows

import (
	"time"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/order"
)

// OrderStatus is an order's answer to QueryStatus. Until the run has read its order, it holds only the id.
type OrderStatus struct {
	Order order.ID `json:"order"`
	*command.Snapshot
}

func (o *orderRun) status() (OrderStatus, error) {
	if !o.known {
		return OrderStatus{Order: o.id}, nil
	}
	return OrderStatus{o.id, &o.snapshot}, nil
}

// OrderResult says how an order ended. Temporal calls the run completed whichever way that was.
type OrderResult struct {
	Outcome order.Outcome `json:"outcome,omitempty"`
	// Request is the last status of its Request, if that is on this server.
	Request string `json:"request,omitempty"`
	// Fulfiller last had the work.
	Fulfiller order.PartyID `json:"fulfiller,omitempty"`
	// Summary says the same in words.
	Summary string `json:"summary"`
}

func (o *orderRun) result() OrderResult {
	s := o.snapshot
	return OrderResult{Outcome: s.Outcome, Request: string(s.Request), Fulfiller: s.Fulfiller, Summary: ending(s)}
}

// ChannelStatus is a channel's answer to QueryStatus.
type ChannelStatus struct {
	command.ChannelStart
	// Syncing is set while a sync cycle runs or is being retried.
	Syncing bool `json:"syncing"`
	// Next is when the next one is due, unless only a signal starts one.
	Next time.Time `json:"next,omitzero"`
	ChannelResult
}

// ChannelResult says how a run left its channel.
type ChannelResult struct {
	State command.ChannelState `json:"state,omitempty"`
	// Cycles counts the sync cycles that the run has finished.
	Cycles int `json:"cycles"`
}
