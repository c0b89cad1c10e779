package exchange

import (
	"context"
	"net/http"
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

// searchReferring returns the resources on the partner's server that name a URL in a
// parameter. Each is checked, since a server that does not know the parameter may return all that it has.
func (s *taskSync) searchReferring(
	ctx context.Context, resourceType, param, link string, named func(*fhir.Resource) []*fhir.Element,
) ([]fhirclient.Remote, error) {
	found, err := s.client.Search(ctx, resourceType, url.Values{param: {s.remoteReference(link).Get("reference").String()}}.Encode())
	if fhirclient.Answered(err, http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound,
		http.StatusMethodNotAllowed, http.StatusNotImplemented) {
		return nil, nil
	}
	return slices.DeleteFunc(found, func(r fhirclient.Remote) bool {
		return !slices.ContainsFunc(named(r.Resource), func(reference *fhir.Element) bool {
			return inbound.AbsoluteLink(reference.Get("reference").String(), s.client.Base) == link
		})
	}), err
}

func focus(task *fhir.Resource) []*fhir.Element { return task.All("focus") }
