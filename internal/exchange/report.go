package exchange

import (
	"context"
	"net/http"
	"slices"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// report keeps the Task in step with its placer's system, and says whether that must go on being watched.
func (l *link) report(ctx context.Context) (watch bool, err error) {
	if l.mirrored(l.task) {
		l.memory.Task = l.origin(l.task)
		if err := l.workOnTheirTask(ctx); err != nil {
			return false, err
		}
	}
	request, err := l.followRequest(ctx)
	if l.mirrored(l.task) && unreadable(err) { // Another may have claimed the Task since it was read, which the next turn will see.
		return false, &fhirclient.Failure{Summary: "the Task's Request cannot be read on the partner's server"}
	}
	if err != nil {
		return false, err
	}
	switch l.client.Report {
	case fhirclient.ByResult:
		err = l.postResults(ctx)
	case fhirclient.BySubTask:
		err = l.keepSubTask(ctx)
	case fhirclient.ByMessage:
		err = l.sendMessage(ctx)
	default:
	}
	return (l.mirrored(l.task) && l.t.Open()) || (request && l.order.Open() && (l.t.Open() || l.t.Status == order.Completed)), err
}

// mirrored reports whether a resource is a copy that we fetched, as opposed to one that the partner wrote here.
func (l *link) mirrored(record *store.Record) bool {
	return l.origin(record) != "" && record.Ref == l.db.Mirror(l.channel.Party, record.Ref.Type, l.origin(record))
}

// followRequest copies a Request that lives on the placer's server, and reports whether there is one.
func (l *link) followRequest(ctx context.Context) (bool, error) {
	link := ""
	if l.mirrored(l.request) {
		link = l.origin(l.request)
	}
	for _, reference := range append(l.task.Resource.All("focus"), l.task.Resource.All("basedOn")...) {
		name := absolute(reference.Get("reference").String(), "")
		if _, ref, _ := fhir.SplitLiteral(name); l.order.Request == nil && link == "" && fhir.IsRequestType(ref.Type) && l.client.Endpoints.Hold(name) {
			link = name
		}
	}
	if link == "" || (l.request != nil && l.order.Request.Status.Ended()) {
		return false, nil
	}
	remote, err := l.client.Read(ctx, link, "")
	if unreadable(err) && !l.t.Open() { // We have dropped out, and it is no longer ours to read.
		return false, nil
	}
	if err != nil {
		return false, err
	}
	request, _ := fhir.AsRequest(remote.Resource)
	if request.State() == fhir.RequestCompleted && l.t.Open() { // It is taken in once our own work has ended.
		request.SetState(fhir.RequestActive)
	}
	// What could not be read before the work was taken on may be readable now.
	return true, l.ifNew("request", fhir.List(request.Content(), fhir.Text(l.memory.Known["told"])), func() error {
		f := l.fetching()
		if err := f.take(ctx, inert(remote)); err != nil {
			return err
		}
		f.store()
		if err := l.apply(ctx, f.inbound); err != nil {
			return err
		}
		return l.remember(ctx, link)
	})
}

// inert drops the tags of a Request that we copy, so that storing it orders nothing.
func inert(request fhirclient.Remote) fhirclient.Remote {
	request.Set("meta", request.Get("meta").With("tag", nil))
	return request
}

// results returns the fulfiller's results that the placer reads.
func (l *link) results(ctx context.Context) ([]*store.Record, error) {
	results, err := l.db.ReadAll(ctx, l.channel.Party, l.task.Targets(l.task.Resource.All("output.valueReference")...)...)
	if l.request != nil && err == nil {
		var named []*store.Record
		named, _, err = l.view().ResultsOf(ctx, l.request.Ref)
		for _, result := range named {
			if !slices.ContainsFunc(results, func(have *store.Record) bool { return have.Ref == result.Ref }) {
				results = append(results, result)
			}
		}
	}
	return slices.DeleteFunc(results, func(r *store.Record) bool { return r.Creator != l.t.Fulfiller }), err
}

// postResults is the way back in option B: each result is created on the placer's server, and updated when it is corrected.
func (l *link) postResults(ctx context.Context) error {
	results, err := l.results(ctx)
	for _, record := range results {
		if !slices.Contains(fhir.ResultTypes, record.Ref.Type) {
			continue
		}
		if err := l.ifNew(record.Ref.String(), fhir.Text(strconv.Itoa(record.Version)), func() error { return l.postResult(ctx, record) }); err != nil {
			return err
		}
	}
	return err
}

func (l *link) postResult(ctx context.Context, record *store.Record) error {
	named := *record
	if l.request != nil && len(record.Resource.Origins()) == 0 { // The placer has no Task to find it by.
		named.Resource = record.Resource.Clone().AddOrigin(l.request.Ref)
	}
	result, err := l.export(ctx, &named)
	if err != nil {
		return err
	}
	_, again := l.memory.Tried[mark(record).Value]
	where := "at " + record.Ref.String()
	if l.memory.Known[where] == "" {
		remote, err := l.create(ctx, result, mark(record))
		if l.memory.Known[where] = remote.URL; err != nil || !again || remote.URL == "" {
			return err
		}
	}
	_, ref, _ := fhir.SplitLiteral(l.memory.Known[where])
	if fhir.Repeats(ref.Type, "identifier") {
		result.AddNew("identifier", mark(record).Element())
	}
	_, err = l.client.Exchange(ctx, http.MethodPut, l.memory.Known[where], result.Set("id", fhir.Text(ref.ID)))
	return err
}
