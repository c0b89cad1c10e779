package command

import (
	"context"

	"github.com/orderloop/orderloop/internal/fault"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// ChaseUnmatched looks at the entries of the Unmatched list whose time has come. A result looks for its
// order again, by the command that a person would use. Whatever is still unmatched then takes its clock's steps.
func (s *Service) ChaseUnmatched(ctx context.Context) (err error) {
	const batch = 20
	defer fault.Recover(&err)
	for {
		var due []*store.Unmatched
		if err := s.store.Write(ctx, func(tx *store.Tx) (err error) {
			due, err = tx.DueUnmatched(ctx, batch)
			return err
		}); err != nil {
			return err
		}
		for _, u := range due {
			if u.Kind == store.UnmatchedResult && u.Listed() {
				match := interaction.Interaction{
					Kind: interaction.Operate, Type: u.Ref.Type, ID: u.Ref.ID, Operation: interaction.OpMatchOrder, Resource: fhir.New("Parameters"),
				}
				// A refusal leaves it on the list, where a person sees it.
				_, _ = s.Submit(ctx, write.Command{Actor: order.ServerFor(u.Party), Base: u.Base, Entries: []interaction.Interaction{match}})
			}
			if err := s.store.Write(ctx, func(tx *store.Tx) error { return write.ChaseUnmatched(ctx, tx, s.policy, u) }); err != nil {
				return err
			}
		}
		if len(due) < batch {
			return nil
		}
	}
}
