package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// syncSubTask is option I as the fulfiller. Nothing is read back from the sub-Task, so there is no echo.
func (s *taskSync) syncSubTask(ctx context.Context) error {
	if s.state.SubTaskURL == "" {
		answered := []order.Status{order.Accepted, order.InProgress, order.OnHold, order.Completed, order.Failed, order.Rejected}
		if !slices.Contains(answered, s.task.Status) {
			return nil
		}
		task, err := s.export(ctx, s.taskRecord)
		if err != nil {
			return err
		}
		part := fhir.New("Task").Set("status", fhir.Text(string(order.Accepted))).Set("owner", s.owner(s.task.Fulfiller)).
			Add("partOf", fhir.Reference(s.base.URL(s.taskRecord.Ref.String())))
		if s.task.Status == order.Rejected {
			part.Take(task, "status")
		}
		for _, name := range []string{"intent", "code", "focus", "basedOn", "for", "priority"} {
			part.Set(name, part.Borrow(task, task.Get(name)))
		}
		copied, err := s.create(ctx, newCreation(part, s.taskRecord))
		if err != nil {
			return s.ignoreRefusalIfEnded(err)
		}
		if copied.Resource != nil {
			if _, err := s.reconcileSideTask(ctx, s.orderCopy(), copied.Remote, part); err != nil {
				return err
			}
		}
		s.state.SubTaskURL = copied.URL
	}
	last := &s.state.Progress
	if s.isMirror(s.taskRecord) {
		last = &s.state.SubTaskProgress
	}
	return s.pushProgress(ctx, last, func(ctx context.Context) (fhirclient.Remote, error) { return s.readCopy(ctx, s.state.SubTaskURL, "") })
}

// ignoreRefusalIfEnded lets a placer that has already seen our Task end refuse a part of it.
func (s *taskSync) ignoreRefusalIfEnded(err error) error {
	if s.task.Open() || s.state.tried(copyIdentifier(s.taskRecord)) { // Then the refusal was of a read, not of the create.
		return err
	}
	return ignoreRefusal(err)
}
