package store

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/orderloop/orderloop/internal/order"
)

// searchSlots keeps searches to half of the connections, and one party's to a quarter. However slow they are, writes find one free.
type searchSlots struct {
	all     *semaphore.Weighted
	each    int64
	parties sync.Map
}

func newSearchSlots(connections int32) *searchSlots {
	return &searchSlots{all: semaphore.NewWeighted(max(1, int64(connections)/2)), each: max(1, int64(connections)/4)}
}

// run waits for a slot if a query is a party's search, and runs it.
func (s *searchSlots) run(ctx context.Context, party order.PartyID, work func() error) error {
	if party == "" {
		return work()
	}
	for _, slots := range []*semaphore.Weighted{s.of(party), s.all} {
		if err := slots.Acquire(ctx, 1); err != nil {
			return failure(err)
		}
		defer slots.Release(1)
	}
	return work()
}

func (s *searchSlots) of(party order.PartyID) *semaphore.Weighted {
	stored, _ := s.parties.LoadOrStore(party, semaphore.NewWeighted(s.each))
	own, _ := stored.(*semaphore.Weighted)
	return own
}
