package exchange

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// report syncs the Task with its placer's system, and says whether that must go on being watched.
func (s *taskSync) report(ctx context.Context) (watch bool, err error) {
	if s.isMirror(s.taskRecord) {
		s.state.TaskURL = s.originURL(s.taskRecord)
		if err := s.syncRemoteTask(ctx); err != nil {
			return false, err
		}
	}
	request, err := s.followRequest(ctx)
	// Another may have claimed the Task since it was read, which the next cycle will see.
	if s.isMirror(s.taskRecord) && inbound.IsUnreadable(err) {
		return false, &fhirclient.Failure{Summary: "the Task's Request cannot be read on the partner's server"}
	}
	if err != nil {
		return false, err
	}
	switch s.client.Report {
	case fhirclient.ByResult:
		err = s.postResults(ctx)
	case fhirclient.BySubTask:
		err = s.syncSubTask(ctx)
	case fhirclient.ByMessage:
		err = s.sendMessage(ctx)
	default:
	}
	watchTask := s.isMirror(s.taskRecord) && s.task.Open()
	watchRequest := request && s.order.Open() && (s.task.Open() || s.task.Status == order.Completed)
	return watchTask || watchRequest, err
}

// isMirror reports whether a resource is a copy that we fetched, as opposed to one that the partner wrote here.
func (s *taskSync) isMirror(record *store.Record) bool {
	return s.originURL(record) != "" && record.Ref == s.Store.Mirror(s.channel.Party, record.Ref.Type, s.originURL(record))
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

// dropTags drops the tags of a Request that we copy, so that storing it orders nothing.
func dropTags(request fhirclient.Remote) fhirclient.Remote {
	request.Set("meta", request.Get("meta").With("tag", nil))
	return request
}
