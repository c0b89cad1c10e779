package exchange

import (
	"context"
	"net/url"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// remoteReference is a Reference to something on the partner's server, as that server writes it.
func (s *taskSync) remoteReference(link string) *fhir.Element {
	return fhir.Reference(fhir.Base(s.client.Base).Normal(link))
}

// referring is the query for what names a URL in a parameter.
func (s *taskSync) referring(param, link string) url.Values {
	return url.Values{param: {fhir.Base(s.client.Base).Normal(link)}}
}

// search returns what the partner finds and is wanted, since a server that ignores a parameter returns
// all that it has. A refusal is a failure, unless the partner's CapabilityStatement says that it has no such type.
func (s *taskSync) search(
	ctx context.Context, resourceType string, query url.Values, wanted func(*fhir.Resource) bool,
) ([]fhirclient.Remote, error) {
	if !s.client.MaySearch(resourceType) {
		return nil, nil
	}
	found, err := s.client.Search(ctx, resourceType, query.Encode())
	if fhirclient.Unsupported(err) {
		if capabilities, _ := s.client.Capabilities(ctx); capabilities.Omits(resourceType) {
			return nil, nil
		}
		err = explained(err, "the partner could not be searched for a "+resourceType)
	}
	unwanted := func(r fhirclient.Remote) bool { return !wanted(r.Resource) }
	found, staleErr := s.client.Current(ctx, slices.DeleteFunc(found, unwanted))
	return slices.DeleteFunc(found, unwanted), gravest(err, staleErr)
}

// tasksAbout returns the partner's Tasks whose focus is at a URL.
func (s *taskSync) tasksAbout(ctx context.Context, link string) ([]fhirclient.Remote, error) {
	return s.search(ctx, "Task", s.referring("focus", link), func(task *fhir.Resource) bool {
		return inbound.AbsoluteLink(task.First("focus.reference").String(), s.client.Base) == link
	})
}
