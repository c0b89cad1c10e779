package exchange

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/patient"
)

// What is found where our copy should be. Nothing is taken from it, and nothing is written to it.
var (
	errAnotherOrder   = fhirclient.Refused("what the partner holds for this order belongs to another order", "")
	errAnotherPatient = fhirclient.Refused("what the partner holds for this order is about another patient", "")
)

// checkPatient refuses a resource on the partner's server that is about another patient than the order.
func (s *taskSync) checkPatient(ctx context.Context, remote fhirclient.Remote) error {
	match, err := s.fetcher().ComparePatient(ctx, remote)
	if err == nil && match == patient.Different {
		return errAnotherPatient
	}
	return err
}

// checkCopy refuses a resource that is another order's, or another patient's. It
// may have lost our identifier, since some systems write back only what they know.
func (s *taskSync) checkCopy(ctx context.Context, remote fhirclient.Remote) error {
	if !slices.Contains(remote.Identifiers(), copyIdentifier(s.taskRecord)) {
		if ours, err := s.wasSentByUs(ctx, remote.Resource); err != nil {
			return err
		} else if ours {
			return errAnotherOrder
		}
	}
	return s.checkPatient(ctx, remote)
}

// readCopy reads what the partner holds for this order at a URL, and checks it. With an ETag that still holds, there is no resource.
func (s *taskSync) readCopy(ctx context.Context, link, etag string) (fhirclient.Remote, error) {
	remote, err := s.client.Read(ctx, link, etag)
	if err == nil && remote.Resource != nil {
		err = s.checkCopy(ctx, remote)
	}
	if isGone(err) {
		_, ref, _ := fhir.SplitLiteral(link)
		err = explained(err, "the partner no longer has the "+ref.Type)
	}
	if err != nil {
		return fhirclient.Remote{URL: link}, err
	}
	if remote.Resource != nil {
		s.latest[link] = remote
	}
	return remote, nil
}

func isGone(err error) bool { return fhirclient.Answered(err, http.StatusNotFound, http.StatusGone) }

// wasSentByUs reports whether a resource has the identifier under which one of our orders went to this partner.
func (c *cycle) wasSentByUs(ctx context.Context, resource *fhir.Resource) (bool, error) {
	var keys []uuid.UUID
	for _, id := range resource.Identifiers() {
		if key, err := uuid.Parse(id.Value); err == nil && id.System == fhir.SystemURI && strings.HasPrefix(id.Value, uuidPrefix) {
			keys = append(keys, key)
		}
	}
	return c.Store.HasTaskFor(ctx, c.channel.Party, keys)
}

// namesRequest reports whether a partner's Task or result is for this order's Request.
func (s *taskSync) namesRequest(resource *fhir.Resource) bool {
	references := resource.Origins()
	if resource.Type() == "Task" {
		references = append(resource.All("focus"), resource.All("basedOn")...)
	}
	return slices.ContainsFunc(references, func(reference *fhir.Element) bool {
		if link := inbound.AbsoluteLink(reference.Get("reference").String(), s.client.Base); link != "" {
			return link == s.state.RequestURL || (s.request != nil && link == s.base.URL(s.request.Ref.String()))
		}
		return slices.Contains(fhir.Identifiers(reference.Get("identifier")), copyIdentifier(s.taskRecord))
	})
}

// focusIsAnother reports whether the fulfiller has pointed our Task at a Request on its own server that is no copy of ours.
func (s *taskSync) focusIsAnother(ctx context.Context, task fhirclient.Remote, want *fhir.Resource) (bool, error) {
	link := inbound.AbsoluteLink(task.First("focus.reference").String(), s.client.Base)
	if s.request == nil || inbound.ServerOf(link) != s.client.Base || link == want.First("focus.reference").String() {
		return false, nil
	}
	theirs, err := s.client.Read(ctx, link, "")
	if fhirclient.Unsupported(err) || isGone(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	ours, err := s.export(ctx, s.request)
	if err != nil {
		return false, err
	}
	if source, local := s.base.Resolve(theirs.First("meta.source").String()); local && source != s.request.Ref {
		return true, nil
	}
	request, _ := fhir.AsRequest(ours)
	if slices.ContainsFunc(request.Facts.Service, func(path string) bool {
		name, _, _ := strings.Cut(path, ".")
		return !s.client.Server().Shows(theirs.Resource, ours, name)
	}) {
		return true, nil
	}
	match, err := s.fetcher().ComparePatient(ctx, theirs)
	return match == patient.Different, err
}

// names stands for whom some References name, by each literal and each identifier, without holding any of them.
type names []string

func namesOf(references ...*fhir.Element) (all names) {
	for _, reference := range references {
		if _, ref, ok := fhir.SplitLiteral(reference.Get("reference").String()); ok {
			all = append(all, inbound.ShortHash(fhir.Text(ref.String())))
		} else if literal := reference.Get("reference"); literal != nil {
			all = append(all, inbound.ShortHash(literal))
		}
		for _, id := range fhir.Identifiers(reference.Get("identifier")) {
			all = append(all, inbound.ShortHash(id.Element()))
		}
		if display := reference.Get("display"); display != nil && reference.Get("reference") == nil && reference.Get("identifier") == nil {
			all = append(all, inbound.ShortHash(display))
		}
	}
	return all
}

func (n names) overlap(other names) bool {
	return slices.ContainsFunc(n, func(name string) bool { return slices.Contains(other, name) })
}
