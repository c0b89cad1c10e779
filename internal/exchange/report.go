package exchange

import (
	"context"
	"errors"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
)

// report syncs the Task with its placer's system, and says whether that must go on being watched.
func (s *taskSync) report(ctx context.Context) (watch bool, err error) {
	if !s.state.ClaimLost {
		if watch, err = s.reportOwnWork(ctx); errors.Is(err, errNotOurs) {
			return false, s.stopLostWork(ctx, err)
		}
		return watch, err
	}
	if s.task.Status == order.Completed && !s.state.Released {
		return false, fhirclient.Refused("the placer's server no longer has this work for us, so its result is not sent there", "")
	}
	return false, nil
}

func (s *taskSync) reportOwnWork(ctx context.Context) (watch bool, err error) {
	mirrored, request := s.isMirror(s.taskRecord), false
	err = inTurn(func() error {
		if !mirrored {
			return nil
		}
		s.state.TaskURL = s.originURL(s.taskRecord)
		return s.syncRemoteTask(ctx)
	}, func() (err error) {
		request, err = s.followRequest(ctx)
		if mirrored && inbound.IsUnreadable(err) { // Another may have claimed the Task since it was read, which the next cycle will see.
			return doubtful(explained(err, "the Task's Request cannot be read on the partner's server"))
		}
		return err
	}, func() error {
		switch s.client.Report {
		case fhirclient.ByResult:
			return s.postResults(ctx)
		case fhirclient.BySubTask:
			return s.syncSubTask(ctx)
		case fhirclient.ByMessage:
			return s.sendMessage(ctx)
		default:
			return nil
		}
	})
	watchRequest := request && s.order.Open() && (s.task.Open() || s.task.Status == order.Completed)
	return (mirrored && s.task.Open()) || watchRequest, err
}

// followRequest copies a Request that lives on the placer's server, and reports whether there is one.
func (s *taskSync) followRequest(ctx context.Context) (bool, error) {
	link := ""
	if s.isMirror(s.request) {
		link = s.originURL(s.request)
	}
	for _, reference := range append(s.taskRecord.Resource.All("focus"), s.taskRecord.Resource.All("basedOn")...) {
		name := inbound.AbsoluteLink(reference.Get("reference").String(), "")
		_, ref, _ := fhir.SplitLiteral(name)
		if s.order.Request == nil && link == "" && fhir.IsRequestType(ref.Type) && s.client.Endpoints.Hold(name) {
			link = name
		}
	}
	if link == "" || (s.request != nil && s.order.Request.Status.Ended()) {
		return false, nil
	}
	remote, err := s.client.Read(ctx, link, "")
	if inbound.IsUnreadable(err) && !s.task.Open() { // We have dropped out, and it is no longer ours to read.
		return false, nil
	}
	if err != nil {
		return false, err
	}
	request, _ := fhir.AsRequest(remote.Resource)
	if err := s.checkPerformer(ctx, remote); err != nil {
		return false, err
	}
	if request.State() == fhir.RequestCompleted && s.task.Open() { // It is taken in once our own work has ended.
		request.SetState(fhir.RequestActive)
	}
	// What could not be read before the work was taken on may be readable now.
	return true, ifChanged(&s.state.Request, fhir.List(request.Content(), fhir.Text(string(s.state.Progress))), func() error {
		f := inbound.NewFetcher(s.view(), s.client, nil)
		if err := f.Add(ctx, dropTags(remote)); err != nil {
			return err
		}
		f.PutFetched()
		if err := s.apply(ctx, f.Translator); err != nil {
			return err
		}
		return s.saveState(ctx, link)
	})
}

// checkPerformer notices that a Request which was taken up with no Task has been given to another performer.
func (s *taskSync) checkPerformer(ctx context.Context, remote fhirclient.Remote) error {
	if s.isMirror(s.taskRecord) || !s.isMirror(s.request) || !s.task.Open() {
		return nil
	}
	resourceType, _, _ := fhir.Conditional(s.client.TakeUp)
	before, _ := fhir.AsRequest(s.request.Resource)
	now, _ := fhir.AsRequest(remote.Resource)
	was, is := namesOf(before.Performers()...), namesOf(now.Performers()...)
	if resourceType != remote.Type() || len(is) == 0 || slices.Equal(was, is) {
		return nil
	}
	var err error
	ours := s.isOurOwner(is, was, s.task.Fulfiller) || (len(was) == 0 && s.client.Owner == "")
	if criteria := s.takeUpCriteria("performer", "intended-dispenser", "supplier"); len(criteria) > 0 {
		ours, err = s.meets(ctx, remote, criteria)
	}
	if err == nil && !ours {
		return errNotOurs
	}
	return err
}

// dropTags drops the tags of a Request that we copy, so that storing it orders nothing.
func dropTags(request fhirclient.Remote) fhirclient.Remote {
	request.Set("meta", request.Get("meta").With("tag", nil))
	return request
}
