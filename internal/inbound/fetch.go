package inbound

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// MaxFetched bounds the resources that one Fetcher copies. The rest stay as links to the partner's server.
const MaxFetched = 200

// Fetcher is a Translator that reads what it needs from the partner's server.
type Fetcher struct {
	*Translator
	client *fhirclient.Client
	// originals holds the resources of which the partner may have copies: the Request and its subject.
	originals []*store.Record
	// order is nil if what is fetched has no order yet.
	order   *store.Order
	fetched []fhirclient.Remote
	lost    error
}

// NewFetcher starts an empty command. Originals are those of our resources that the partner may have copies of; any may be nil.
func NewFetcher(v query.View, client *fhirclient.Client, o *store.Order, originals ...*store.Record) *Fetcher {
	originals = slices.DeleteFunc(slices.Clone(originals), func(r *store.Record) bool { return r == nil })
	return &Fetcher{Translator: NewTranslator(v), client: client, order: o, originals: originals}
}

// Alias says that a URL on the partner's server stands for a resource here, so it is not fetched.
func (f *Fetcher) Alias(url string, ref fhir.Ref) { f.localRefs[url] = ref }

// StandsForOurs reports whether a URL on the partner's server is known to be its copy of one of the originals.
func (f *Fetcher) StandsForOurs(url string) bool {
	return slices.ContainsFunc(f.originals, func(r *store.Record) bool { return r.Ref == f.localRefs[url] })
}

// Fetched returns what has been read since the last PutFetched.
func (f *Fetcher) Fetched() []fhirclient.Remote { return f.fetched }

// Lost returns a failure if a part of a result that was copied before can no longer be read. Our copy of it stays.
func (f *Fetcher) Lost() error { return f.lost }

// keepCopy has a link that cannot be read now go on standing for the copy that we have of it, if any.
func (f *Fetcher) keepCopy(ctx context.Context, link string) error {
	_, ref, _ := fhir.SplitLiteral(link)
	have, err := f.db.ReadAll(ctx, f.party, f.db.Mirror(f.party, ref.Type, link))
	if len(have) == 0 {
		return err
	}
	if f.localRefs[link] = have[0].Ref; f.order != nil {
		f.lost = &fhirclient.Failure{Summary: "a part of a result can no longer be read from the partner", Detail: link, Doubtful: true}
	}
	return nil
}

// ComparePatient says whether a resource on the partner's server is about the order's patient.
func (f *Fetcher) ComparePatient(ctx context.Context, remote fhirclient.Remote) (patient.Match, error) {
	about := remote.About()
	if about == nil {
		return patient.Unknown, nil
	}
	link := AbsoluteLink(about.Get("reference").String(), ServerOf(remote.URL))
	mention := query.Mention{Reference: about.With("reference", fhir.Text(link)), Writer: f.party}
	mention.Local, _ = f.base.Resolve(link)
	for _, id := range fhir.ContainedIDs(about) {
		mention.Inline = remote.Contained(id)
	}
	want, err := f.view.SubjectOf(ctx, f.order)
	if err != nil {
		return patient.Unknown, err
	}
	got, err := f.view.Subject(ctx, mention)
	if match := patient.Compare(want, got); match != patient.Unknown || err != nil || got.Type != "Patient" || !f.shouldFetch(link) {
		return match, err
	}
	record, err := f.client.Read(ctx, link, "")
	switch {
	case fhirclient.Unsupported(err) || IsUnreadable(err):
		return patient.Unknown, nil
	case err != nil:
		return patient.Unknown, err
	default:
		return patient.Compare(want, f.view.Remote(link, record.Resource)), nil
	}
}

// IsUnreadable reports whether a partner answered that a resource is not there, or not ours to read.
func IsUnreadable(err error) bool {
	return fhirclient.Answered(err, http.StatusForbidden, http.StatusNotFound, http.StatusGone)
}

// shouldFetch reports whether a link names something on the partner's server that is still to be fetched.
func (f *Fetcher) shouldFetch(link string) bool {
	_, known := f.localRefs[link]
	_, local := f.base.Resolve(link)
	_, ref, restful := fhir.SplitLiteral(link)
	return restful && !known && !local && ref.Type != "Task" && f.client.Endpoints.Hold(link) && len(f.fetched) < MaxFetched
}

// Fetch copies the resources at some links, with their parts. If they are required, one that cannot be read is an error.
func (f *Fetcher) Fetch(ctx context.Context, server string, required bool, links ...string) error {
	for _, link := range links {
		if link = AbsoluteLink(link, server); !f.shouldFetch(link) {
			continue
		}
		remote, err := f.client.Read(ctx, link, "")
		if err == nil {
			_, err = fhir.Check(remote.Resource)
		}
		switch {
		case err == nil:
			err = f.Add(ctx, remote)
		case !required && (IsUnreadable(err) || fhir.Refusal(err) != nil):
			err = f.keepCopy(ctx, link)
		case fhirclient.Answered(err, http.StatusNotFound): // A server may name an output before it shows it.
			resourceType, _, _ := strings.Cut(link[len(ServerOf(link))+1:], "/")
			err = &fhirclient.Failure{Summary: "the partner names a " + resourceType + " that it does not have", Detail: link, Status: http.StatusNotFound}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Add copies a resource that has been read, with its parts.
func (f *Fetcher) Add(ctx context.Context, remote fhirclient.Remote) error {
	if _, known := f.localRefs[remote.URL]; known {
		return nil
	}
	f.localRefs[remote.URL], f.fetched = f.db.Mirror(f.party, remote.Type(), remote.URL), append(f.fetched, remote)
	server := ServerOf(remote.URL)
	if err := f.aliasCopies(ctx, server, append(remote.Origins(), remote.About())...); err != nil {
		return err
	}
	if err := f.Fetch(ctx, server, false, remote.Parts()...); err != nil {
		return err
	}
	request, isRequest := fhir.AsRequest(remote.Resource)
	if !isRequest {
		return nil
	}
	// These may never change, so one that cannot be read yet, as before a claim, has its place kept.
	for _, reference := range append(request.Service().Items(), request.Subject()) {
		if link := AbsoluteLink(reference.Get("reference").String(), server); f.shouldFetch(link) {
			_, ref, _ := fhir.SplitLiteral(link)
			f.localRefs[link] = f.db.Mirror(f.party, ref.Type, link)
			have, err := f.db.ReadAll(ctx, f.party, f.localRefs[link])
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

// AddAll is Add for several results. If one fails it copies none, since a result is never taken without its parts.
func (f *Fetcher) AddAll(ctx context.Context, results []fhirclient.Remote) error {
	fetched, localRefs := f.fetched, maps.Clone(f.localRefs)
	for _, result := range results {
		if err := f.Add(ctx, result); err != nil {
			f.fetched, f.localRefs = fetched, localRefs
			return err
		}
	}
	return nil
}

// aliasCopies finds out which of some References are to the partner's copies of our own resources.
func (f *Fetcher) aliasCopies(ctx context.Context, server string, references ...*fhir.Element) error {
	for _, reference := range references {
		link := AbsoluteLink(reference.Get("reference").String(), server)
		_, ref, _ := fhir.SplitLiteral(link)
		i := slices.IndexFunc(f.originals, func(r *store.Record) bool { return r.Ref.Type == ref.Type })
		isPatient := ref.Type == "Patient" && f.order != nil
		if (i < 0 && !isPatient) || !f.shouldFetch(link) {
			continue
		}
		remote, err := f.client.Read(ctx, link, "")
		switch {
		case IsUnreadable(err):
		case err != nil:
			return err
		case isPatient:
			if err := f.aliasPatient(ctx, link, remote); err != nil {
				return err
			}
		case isCopyOf(f.base, f.originals[i], remote.Resource):
			f.localRefs[link] = f.originals[i].Ref
		}
	}
	return nil
}

// aliasPatient has a partner's record of the order's patient stand for ours. Another person's record goes along with the
// result instead, so that the write path refuses the two together, and tells a placer who has been given that result before.
func (f *Fetcher) aliasPatient(ctx context.Context, link string, remote fhirclient.Remote) error {
	match, err := f.comparePatient(ctx, f.order, link, remote.Resource)
	switch {
	case err != nil:
	case match == patient.Same && !f.order.Subject.IsZero():
		f.localRefs[link] = f.order.Subject
	case match == patient.Different:
		identity := fhir.New("Patient").Set("identifier", remote.Get("identifier"))
		f.localRefs[link] = f.db.Mirror(f.party, "Patient", link)
		f.fetched = append(f.fetched, fhirclient.Remote{Resource: identity, URL: link})
	}
	return err
}

// PutFetched adds the updates that store our copies of what was fetched.
func (f *Fetcher) PutFetched() {
	for _, remote := range f.fetched {
		f.put(f.localRefs[remote.URL], f.Localise(remote.Resource, ServerOf(remote.URL)), remote.URL)
	}
	f.fetched = nil
}
