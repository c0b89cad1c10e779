package command

import (
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// waiters holds the callers in this process that wait for a command.
type waiters struct {
	mu  sync.Mutex
	all map[uuid.UUID][]waiter
}

type waiter struct {
	command *store.Command
	settled chan *write.Outcome
}

func (w *waiters) add(c *store.Command) (settled <-chan *write.Outcome, stop func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.all == nil {
		w.all = map[uuid.UUID][]waiter{}
	}
	own := waiter{c, make(chan *write.Outcome, 1)}
	w.all[c.ID] = append(w.all[c.ID], own)
	return own.settled, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.all[c.ID] = slices.DeleteFunc(w.all[c.ID], func(other waiter) bool { return other == own }); len(w.all[c.ID]) == 0 {
			delete(w.all, c.ID)
		}
	}
}

// awaited returns a command as it was stored, or nil if nobody here waits for it. Its state may have moved on.
func (w *waiters) awaited(id uuid.UUID) *store.Command {
	w.mu.Lock()
	defer w.mu.Unlock()
	if waiting := w.all[id]; len(waiting) > 0 {
		return waiting[0].command
	}
	return nil
}

// wake hands over an outcome or, with nil, has the waiters read it.
func (w *waiters) wake(id uuid.UUID, outcome *write.Outcome) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, waiter := range w.all[id] {
		select {
		case waiter.settled <- outcome:
		default:
		}
	}
}
