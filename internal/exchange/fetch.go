package exchange

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/store"
)

// mostFetched bounds the resources that one turn copies. The rest stay as links to the partner's server.
const mostFetched = 200

// fetching is an inbound that reads what it needs from the partner's server.
type fetching struct {
	*inbound
	client *fhirclient.Client
	// ours holds the resources of which the partner may have copies: the Request and its subject.
	ours    []*store.Record
	fetched []fhirclient.Remote
}

func (t *turn) fetching(ours ...*store.Record) *fetching {
	return &fetching{inbound: newInbound(t.view()), client: t.client, ours: slices.DeleteFunc(ours, func(r *store.Record) bool { return r == nil })}
}

func unreadable(err error) bool {
	return fhirclient.Answered(err, http.StatusForbidden, http.StatusNotFound, http.StatusGone)
}

// wants reports whether a link names something on the partner's server that has not been seen to.
func (f *fetching) wants(link string) bool {
	_, known := f.names[link]
	_, local := f.Base.Resolve(link)
	_, ref, restful := fhir.SplitLiteral(link)
	return restful && !known && !local && ref.Type != "Task" && f.client.Endpoints.Hold(link) && len(f.fetched) < mostFetched
}

// fetch copies the resources at some links, with their parts. One that must be had is an error if it cannot be.
func (f *fetching) fetch(ctx context.Context, server string, must bool, links ...string) error {
	for _, link := range links {
		if link = absolute(link, server); !f.wants(link) {
			continue
		}
		remote, err := f.client.Read(ctx, link, "")
		if err == nil {
			_, err = fhir.Check(remote.Resource)
		}
		switch {
		case err == nil:
			err = f.take(ctx, remote)
		case !must && (unreadable(err) || fhir.Refusal(err) != nil):
			continue
		case fhirclient.Answered(err, http.StatusNotFound): // A server may name an output before it shows it.
			err = &fhirclient.Failure{Summary: "the partner names a " + strings.Split(link[len(serverOf(link))+1:], "/")[0] + " that it does not have", Detail: link}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// take copies a resource that has been read, with its parts.
func (f *fetching) take(ctx context.Context, remote fhirclient.Remote) error {
	if _, known := f.names[remote.URL]; known {
		return nil
	}
	f.names[remote.URL], f.fetched = f.Store.Mirror(f.Actor.Party, remote.Type(), remote.URL), append(f.fetched, remote)
	server := serverOf(remote.URL)
	if err := f.recognise(ctx, server, append(remote.Origins(), remote.About())...); err != nil {
		return err
	}
	if err := f.fetch(ctx, server, false, remote.Parts()...); err != nil {
		return err
	}
	request, isRequest := fhir.AsRequest(remote.Resource)
	if !isRequest {
		return nil
	}
	// These may never change, so one that cannot be read yet, as before a claim, has its place kept.
	for _, reference := range append(request.Service().Items(), request.Subject()) {
		if link := absolute(reference.Get("reference").String(), server); f.wants(link) {
			_, ref, _ := fhir.SplitLiteral(link)
			f.names[link] = f.Store.Mirror(f.Actor.Party, ref.Type, link)
			have, err := f.Store.ReadAll(ctx, f.Actor.Party, f.names[link])
			if err != nil {
				return err
			}
			if _, invalid := fhir.Check(fhir.New(ref.Type)); invalid == nil && len(have) == 0 {
				f.fetched = append(f.fetched, fhirclient.Remote{Resource: fhir.New(ref.Type), URL: link})
			}
		}
	}
	return nil
}

// recognise finds out which of some References are to the partner's copies of our own resources.
func (f *fetching) recognise(ctx context.Context, server string, references ...*fhir.Element) error {
	for _, reference := range references {
		link := absolute(reference.Get("reference").String(), server)
		_, ref, _ := fhir.SplitLiteral(link)
		i := slices.IndexFunc(f.ours, func(r *store.Record) bool { return r.Ref.Type == ref.Type })
		if i < 0 || !f.wants(link) {
			continue
		}
		remote, err := f.client.Read(ctx, link, "")
		switch {
		case unreadable(err):
		case err != nil:
			return err
		case f.liken(f.ours[i], remote.Resource) == same:
			f.names[link] = f.ours[i].Ref
		case f.liken(f.ours[i], remote.Resource) == different && ref.Type == "Patient":
			return fhirclient.Refused("the partner's result is about another patient", link)
		}
	}
	return nil
}

// store adds the steps that keep what was fetched.
func (f *fetching) store() {
	for _, remote := range f.fetched {
		f.put(f.names[remote.URL], f.localise(remote.Resource, serverOf(remote.URL)), remote.URL)
	}
	f.fetched = nil
}
