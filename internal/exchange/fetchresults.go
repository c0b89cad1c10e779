package exchange

import (
	"context"
	"net/url"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// resultSearch is a type of result, and the parameter of R4's that finds those of one order.
type resultSearch struct{ resourceType, param string }

// byPatient is for the types that R4 gives no parameter for their Request.
const byPatient = "patient"

// resultSearches gives the searches for the results of each type of Request.
var resultSearches = map[string][]resultSearch{
	"ServiceRequest":       {{"DiagnosticReport", "based-on"}, {"Procedure", "based-on"}, {"Observation", "based-on"}},
	"MedicationRequest":    {{"MedicationDispense", "prescription"}},
	"SupplyRequest":        {{"SupplyDelivery", byPatient}},
	"DeviceRequest":        {{"DeviceUseStatement", byPatient}},
	"CommunicationRequest": {{"Communication", "based-on"}},
}

// findResults copies the results on the fulfiller's server that name the Request. They move the Task themselves.
// Subject is how the partner refers to the patient, if that is known.
func (s *taskSync) findResults(ctx context.Context, subject *fhir.Element) error {
	f := s.fetcher()
	searchErr := s.searchResults(ctx, f, subject)
	if searchErr == nil {
		if err := s.fetchKnownResults(ctx, f); err != nil {
			return err
		}
	}
	_, seen := fetchedBy(f)
	if len(seen) == 0 {
		return gravest(searchErr, f.Lost())
	}
	err := ifChanged(&s.state.FoundResults, fhir.List(seen...), func() error {
		f.PutFetched()
		return s.apply(ctx, f.Translator)
	})
	return gravest(err, searchErr, f.Lost())
}

// searchResults gives a Fetcher the Request's results with their parts. If one search fails, it has those that the others found.
func (s *taskSync) searchResults(ctx context.Context, f *inbound.Fetcher, subject *fhir.Element) error {
	if s.request == nil {
		return nil
	}
	var results []fhirclient.Remote
	var failed error
	for _, by := range resultSearches[s.request.Ref.Type] {
		found, err := s.search(ctx, by.resourceType, s.resultQuery(by, subject), s.namesRequest)
		if results, failed = append(results, found...), gravest(failed, err); holdsBack(err) {
			break
		}
	}
	return gravest(f.AddAll(ctx, results), failed)
}

func (s *taskSync) resultQuery(by resultSearch, subject *fhir.Element) url.Values {
	link := inbound.AbsoluteLink(subject.Get("reference").String(), s.client.Base)
	_, ref, _ := fhir.SplitLiteral(link)
	switch {
	case by.param != byPatient && s.state.RequestURL != "":
		return s.referring(by.param, s.state.RequestURL)
	case by.param != byPatient:
		return s.referring(by.param, s.base.URL(s.request.Ref.String()))
	case ref.Type == "Patient":
		return s.referring(byPatient, link)
	default: // Nothing can answer an order before it is placed. The margin is for the partner's clock and zone.
		return url.Values{"_lastUpdated": {"ge" + s.order.Created.UTC().AddDate(0, 0, -1).Format(time.DateOnly)}}
	}
}

// fetchedBy returns the URL and the content of all that a Fetcher has read, parts included.
func fetchedBy(f *inbound.Fetcher) (urls []string, contents []*fhir.Element) {
	for _, fetched := range f.Fetched() {
		urls, contents = append(urls, fetched.URL), append(contents, fetched.Element)
	}
	return urls, contents
}

func (s *taskSync) importResults(ctx context.Context, results []fhirclient.Remote) error {
	f := s.fetcher()
	if err := f.AddAll(ctx, results); err != nil {
		return err
	}
	f.PutFetched()
	return s.apply(ctx, f.Translator)
}

// fetchOutputs copies the outputs that a fulfiller, which works on our Task, has left on its own server.
// It reports whether there are any, since those can be corrected there.
func (s *taskSync) fetchOutputs(ctx context.Context) (bool, error) {
	f := s.fetcher()
	if err := f.Fetch(ctx, "", true, s.taskRecord.Resource.Links(func(element string) bool { return element == "output" })...); err != nil {
		if s.state.Outputs != "" && s.isSettled() && inbound.IsUnreadable(err) {
			return false, nil
		}
		return true, err
	}
	_, seen := fetchedBy(f)
	if len(seen) == 0 {
		return false, nil
	}
	err := ifChanged(&s.state.Outputs, fhir.List(append(seen, pick(s.taskRecord.Resource, "output", "status"))...), func() error {
		f.PutFetched()
		return s.apply(ctx, f.Translator)
	})
	return true, gravest(err, f.Lost())
}
