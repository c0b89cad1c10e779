package exchange

import (
	"context"
	"net/http"

	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// send takes the Task to its fulfiller's system, and reports whether that must go on being watched.
func (s *taskSync) send(ctx context.Context) (watch bool, err error) {
	switch s.client.Send {
	case fhirclient.ByTask:
		err = s.sendTask(ctx)
	case fhirclient.ByRequest, fhirclient.ByOperation:
		err = s.sendRequest(ctx)
	case fhirclient.ByNothing:
		err = s.findResults(ctx, s.base.URL(s.order.RequestKey))
	case fhirclient.ByMessage:
		return false, s.sendMessage(ctx)
	default:
		return false, s.fetchOutputs(ctx)
	}
	return s.task.Open() || (s.task.Status == order.Completed && s.order.Open()), err // A correction or a refill may still come.
}

// stillWanted reports whether the work should still be asked for.
func (s *taskSync) stillWanted() bool {
	return s.task.Open() && s.order.OpenChangeRequest(order.Cancellation, s.task.ID) == nil
}

// findOrCancel finds out whether work that is no longer wanted ever arrived. If not, nobody need be asked to stop.
func (s *taskSync) findOrCancel(ctx context.Context, resourceType string) (fhirclient.Remote, error) {
	remote, err := s.findCreated(ctx, resourceType, copyIdentifier(s.taskRecord), true)
	if remote.URL != "" || err != nil {
		return remote, err
	}
	return remote, s.acceptChangeRequests(ctx, "The order had not reached the fulfiller's system.", order.Cancellation)
}

// ignoreRefusal lets a partner have its own rules about a change that is only a courtesy.
func ignoreRefusal(err error) error {
	if fhirclient.Answered(err, http.StatusForbidden, http.StatusConflict, http.StatusUnprocessableEntity, http.StatusMethodNotAllowed) {
		return nil
	}
	return err
}
