package exchange

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/patient"
	"github.com/orderloop/orderloop/internal/result"
)

var errAnswersAnother = fhirclient.Refused("the partner's result answers another order, which may be for another patient", "")

// checkOutputs refuses an output of the partner's Task that is based on another Request on its server, unless
// that Request leads back to ours or the result is known to be about our patient.
func (s *taskSync) checkOutputs(ctx context.Context, f *inbound.Fetcher, task fhirclient.Remote, outputs []string) error {
	server := inbound.ServerOf(task.URL)
	linkOf := func(reference *fhir.Element) string {
		return inbound.AbsoluteLink(reference.Get("reference").String(), server)
	}
	for _, output := range f.Fetched() {
		listed := slices.ContainsFunc(outputs, func(link string) bool { return inbound.AbsoluteLink(link, server) == output.URL })
		if !listed || s.namesRequest(output.Resource) || result.Withdraws(output.Resource) {
			continue
		}
		ours, another := false, false
		for _, origin := range output.Origins() {
			link := linkOf(origin)
			ours = ours || f.StandsForOurs(link) ||
				slices.ContainsFunc(append(task.All("focus"), task.All("basedOn")...), func(asked *fhir.Element) bool { return linkOf(asked) == link })
			if _, ref, _ := fhir.SplitLiteral(link); ours || !fhir.IsRequestType(ref.Type) || inbound.ServerOf(link) != server {
				continue
			}
			request, err := s.client.Read(ctx, link, "")
			switch {
			case err == nil:
				ours, another = s.namesRequest(request.Resource), true
			case !inbound.IsUnreadable(err) && !fhirclient.Unsupported(err):
				return err
			}
		}
		if ours || !another {
			continue
		}
		if match, err := f.ComparePatient(ctx, output); err != nil {
			return err
		} else if match != patient.Same {
			return errAnswersAnother
		}
	}
	return nil
}

// fetchKnownResults reads the results that we have copies of and that a search no longer finds. A server
// may leave out of its searches what has been withdrawn, and a withdrawal must still reach the placer.
func (s *taskSync) fetchKnownResults(ctx context.Context, f *inbound.Fetcher) error {
	var refs []fhir.Ref
	for _, seen := range s.order.Results.Seen[s.task.ID] {
		if _, ref, stored := fhir.SplitLiteral(seen.Name); stored && !seen.Step && seen.State != result.Withdrawn {
			refs = append(refs, ref)
		}
	}
	records, err := s.Store.ReadAll(ctx, s.channel.Party, refs...)
	for _, record := range records {
		if err == nil && s.isMirror(record) {
			err = f.Fetch(ctx, "", false, s.originURL(record))
		}
	}
	return err
}
