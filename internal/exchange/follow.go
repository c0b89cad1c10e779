package exchange

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// followTask reads the Task on the fulfiller's server.
func (l *link) followTask(ctx context.Context) error {
	etag := l.memory.Known["etag"]
	if l.t.Preliminary || !l.t.Open() { // A result can be corrected while its Task stays as it is.
		etag = ""
	}
	remote, err := l.client.Read(ctx, l.memory.Task, etag)
	if remote.Resource == nil || err != nil {
		return err
	}
	if err := l.takeTask(ctx, remote); err != nil {
		return err
	}
	l.memory.Known["etag"] = remote.ETag
	return nil
}

func (l *link) inbound() *fetching {
	f := l.fetching(l.request, l.subject)
	if l.request != nil && l.memory.Request != "" {
		f.names[l.memory.Request] = l.request.Ref
	}
	return f
}

// takeTask takes in the fulfiller's version of the Task, with its outputs.
func (l *link) takeTask(ctx context.Context, remote fhirclient.Remote) error {
	f, server := l.inbound(), serverOf(remote.URL)
	f.names[remote.URL] = l.task.Ref
	outputs := remote.Links(func(element string) bool { return element == "output" })
	if err := f.fetch(ctx, server, true, outputs...); err != nil {
		return err
	}
	var urls []string
	seen := []*fhir.Element{remote.Element}
	for _, fetched := range f.fetched {
		urls, seen = append(urls, fetched.URL), append(seen, fetched.Element)
	}
	take := func() error {
		f.store()
		f.observeWork(l.order.Order, l.t, l.task.Resource, f.localise(remote.Resource, server))
		if err := l.apply(ctx, f.inbound); err != nil || len(urls) == 0 {
			return err
		}
		return l.remember(ctx, urls...)
	}
	if l.t.Open() {
		return take()
	}
	return l.ifNew("ended", fhir.List(seen...), take)
}

// sendAsks raises each cancellation, suspension or resumption request on the fulfiller's server, and brings its answer back.
func (l *link) sendAsks(ctx context.Context) error {
	for _, ask := range l.asks() {
		link, known := l.memory.Asks[ask.ID]
		if ask = l.order.Task(ask.ID); link == "" && (known || !ask.Open()) {
			continue
		}
		remote, err := l.remoteAsk(ctx, ask, link)
		switch {
		case fhirclient.Answered(err, http.StatusConflict) && ask.Kind != order.Cancellation:
			// Work that has not started there has nothing to pause, or to take up again.
			err = l.grant(ctx, "There was nothing to do on the fulfiller's system.", ask.Kind)
		case err != nil:
		case ask.Open():
			in := newInbound(l.view())
			in.observeAnswer(ask, remote.Resource)
			err = l.apply(ctx, in)
		case ask.Status == order.Cancelled && remote.Status() == string(order.Requested):
			remote.Set("status", fhir.Text(string(order.Cancelled)))
			_, err = l.client.Update(ctx, remote)
			err = unlessRefused(err)
		}
		if err != nil {
			return err
		}
		if !l.order.Task(ask.ID).Open() {
			l.memory.Asks[ask.ID] = ""
		}
	}
	return nil
}

func (l *link) remoteAsk(ctx context.Context, ask *order.Task, link string) (fhirclient.Remote, error) {
	if link == "" {
		record, err := l.db.Read(ctx, l.channel.Party, ask.ID.Ref())
		if err != nil {
			return fhirclient.Remote{}, err
		}
		task, err := l.export(ctx, record)
		if err != nil {
			return fhirclient.Remote{}, err
		}
		task.Set("status", fhir.Text(string(order.Requested))).Set("focus", l.theirs(l.memory.Task)).Set("owner", l.owner(l.t.Fulfiller))
		remote, refusal := l.create(ctx, task, mark(record))
		if fhirclient.Answered(refusal, http.StatusConflict) { // It has raised one itself, on seeing the Request change.
			open, err := l.openAsks(ctx, l.memory.Task)
			if i := slices.IndexFunc(open, func(r fhirclient.Remote) bool { return askKind(r.Resource) == ask.Kind }); err == nil && i >= 0 {
				remote, refusal = open[i], nil
			}
		}
		if refusal != nil {
			return remote, refusal
		}
		link, l.memory.Asks[ask.ID] = remote.URL, remote.URL
		if err := l.remember(ctx, link); err != nil {
			return remote, err
		}
	}
	return l.client.Read(ctx, link, "")
}

// theirs is a Reference to something on the partner's server, as that server writes it.
func (l *link) theirs(link string) *fhir.Element {
	return fhir.Reference(fhir.Base(l.client.Base).Normal(link))
}

// referring returns the resources on the partner's server that name a URL in a
// parameter. Each is checked, since a server that does not know the parameter may return all that it has.
func (l *link) referring(ctx context.Context, resourceType, param, link string, named func(*fhir.Resource) []*fhir.Element) ([]fhirclient.Remote, error) {
	found, err := l.client.Search(ctx, resourceType, url.Values{param: {l.theirs(link).Get("reference").String()}}.Encode())
	if fhirclient.Answered(err, http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented) {
		return nil, nil
	}
	return slices.DeleteFunc(found, func(r fhirclient.Remote) bool {
		return !slices.ContainsFunc(named(r.Resource), func(reference *fhir.Element) bool {
			return absolute(reference.Get("reference").String(), l.client.Base) == link
		})
	}), err
}

func focus(task *fhir.Resource) []*fhir.Element { return task.All("focus") }

func (l *link) openAsks(ctx context.Context, about string) ([]fhirclient.Remote, error) {
	found, err := l.referring(ctx, "Task", "focus", about, focus)
	return slices.DeleteFunc(found, func(r fhirclient.Remote) bool {
		return askKind(r.Resource) == "" || (r.Status() != string(order.Requested) && r.Status() != string(order.Received))
	}), err
}

// resultSearches gives, for each type of Request, the types of result that answer it and the parameter that finds them.
var resultSearches = map[string][][2]string{
	"ServiceRequest":       {{"DiagnosticReport", "based-on"}, {"Procedure", "based-on"}, {"Observation", "based-on"}},
	"MedicationRequest":    {{"MedicationDispense", "prescription"}},
	"SupplyRequest":        {{"SupplyDelivery", "based-on"}},
	"DeviceRequest":        {{"DeviceUseStatement", "based-on"}},
	"CommunicationRequest": {{"Communication", "based-on"}},
}

// findResults copies the results on the fulfiller's server that name the Request by a URL. They move the Task themselves.
func (l *link) findResults(ctx context.Context, request string) error {
	if l.request == nil {
		return nil
	}
	var results []fhirclient.Remote
	var seen []*fhir.Element
	for _, search := range resultSearches[l.request.Ref.Type] {
		found, err := l.referring(ctx, search[0], search[1], request, (*fhir.Resource).Origins)
		if err != nil {
			return err
		}
		for _, result := range found {
			results, seen = append(results, result), append(seen, result.Element)
		}
	}
	return l.ifNew("results", fhir.List(seen...), func() error { return l.takeResults(ctx, results) })
}

func (l *link) takeResults(ctx context.Context, results []fhirclient.Remote) error {
	f := l.inbound()
	for _, result := range results {
		if err := f.take(ctx, result); err != nil {
			return err
		}
	}
	f.store()
	return l.apply(ctx, f.inbound)
}
