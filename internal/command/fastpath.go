package command

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// plainMoves change a Task's status, and the table alone decides whether they may.
var plainMoves = []order.Action{order.Receive, order.Accept, order.Reject, order.Start, order.Hold, order.Resume, order.Complete, order.Fail}

// fastPath addresses the commonest kind of command to its workflow without a
// dry run: a move that the table allows now, and that carries nothing but words.
// It only saves work. Whatever it is unsure of gets a dry run, and the activity decides either way.
func (s *Service) fastPath(ctx context.Context, cmd *write.Command, stored *store.Command) (bool, error) {
	if len(cmd.Entries) != 1 || cmd.Form != write.Alone {
		return false, nil
	}
	in := cmd.Entries[0]
	action, task := order.Action(in.Operation), order.TaskID(in.ID)
	if in.Kind != interaction.Operate || in.Type != "Task" || !slices.Contains(plainMoves, action) || in.IfMatch+in.IfNoneMatch != "" || !cmd.Scopes.Allows(in.Type, scope.Update) {
		return false, nil
	}
	args, err := in.Arguments()
	if err != nil || len(args) > len(args["reason"])+min(1, len(args["note"])) {
		return false, nil //nolint:nilerr // The dry run refuses it.
	}
	o, err := s.store.OrderOf(ctx, cmd.Actor.Party, task.Ref())
	if o == nil || o.Task(task) == nil || o.Task(task).Kind != order.Coordination {
		return false, err
	}
	// Settings only ever allow more.
	if _, err := order.Decide(o.Order, order.Command{Action: action, Actor: cmd.Actor, Task: task}, order.Env{NewID: func() order.TaskID { return "" }}); err != nil {
		return false, nil //nolint:nilerr // As above.
	}
	stored.Order, stored.Action, stored.Task = o.ID, action, task
	return true, nil
}
