package exchange

import (
	"context"
	"net/http"
	"time"

	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// send takes the Task to its fulfiller's system, and reports whether that must go on being watched.
func (s *taskSync) send(ctx context.Context) (watch bool, err error) {
	switch s.client.Send {
	case fhirclient.ByTask:
		err = s.sendTask(ctx)
		watch = s.state.TaskURL != ""
	case fhirclient.ByRequest, fhirclient.ByOperation:
		err = s.sendRequest(ctx)
		watch = s.state.Placed
	case fhirclient.ByNothing:
		watch, err = true, s.findResults(ctx, nil)
	case fhirclient.ByMessage:
		return false, s.sendMessage(ctx)
	default:
		watch, err = s.fetchOutputs(ctx)
	}
	if !s.isSettled() {
		s.state.SettledAt = time.Time{}
		return watch, err
	}
	if s.state.SettledAt.IsZero() {
		s.state.SettledAt = s.now()
	}
	return watch && s.now().Sub(s.state.SettledAt) < s.FollowFor, err // A correction or a late result may still come.
}

// isSettled reports whether nothing more is expected of the fulfiller. Until the loop is closed, a refill or a final result may be.
func (s *taskSync) isSettled() bool {
	return !s.task.Open() && (s.task.Status != order.Completed || s.order.LoopClosed || !s.order.Open())
}

// stillWanted reports whether the work should still be asked for.
func (s *taskSync) stillWanted() bool {
	return s.task.Open() && s.order.OpenChangeRequest(order.Cancellation, s.task.ID) == nil
}

// findOrCancel finds out whether work that is no longer wanted ever arrived. If not, nobody need be asked to stop.
func (s *taskSync) findOrCancel(ctx context.Context, resourceType string) (created, error) {
	remote, err := s.findCreated(ctx, resourceType, copyIdentifier(s.taskRecord))
	if remote.URL != "" && !s.task.Open() && s.orderCopy().Outstanding { // The placer has been told that it never arrived.
		if err := s.tell(ctx, s.task.Placer, noticeArrivedLate.about(remote.Ref().String())); err != nil {
			return created{}, err
		}
	}
	if remote.URL != "" || err != nil {
		return created{Remote: remote}, err
	}
	return created{}, s.acceptChangeRequests(ctx, "The order had not reached the fulfiller's system.", order.Cancellation)
}

// ignoreRefusal lets a partner have its own rules about a change that is only a courtesy.
func ignoreRefusal(err error) error {
	if fhirclient.Answered(err, http.StatusForbidden, http.StatusConflict, http.StatusUnprocessableEntity, http.StatusMethodNotAllowed) {
		return nil
	}
	return err
}
