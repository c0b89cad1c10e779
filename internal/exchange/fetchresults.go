package exchange

import (
	"context"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
)

// resultSearches gives, for each type of Request, the types of result that answer it and the parameter that finds them.
var resultSearches = map[string][][2]string{
	"ServiceRequest":       {{"DiagnosticReport", "based-on"}, {"Procedure", "based-on"}, {"Observation", "based-on"}},
	"MedicationRequest":    {{"MedicationDispense", "prescription"}},
	"SupplyRequest":        {{"SupplyDelivery", "based-on"}},
	"DeviceRequest":        {{"DeviceUseStatement", "based-on"}},
	"CommunicationRequest": {{"Communication", "based-on"}},
}

// findResults copies the results on the fulfiller's server that name the Request by a URL. They move the Task themselves.
func (s *taskSync) findResults(ctx context.Context, request string) error {
	if s.request == nil {
		return nil
	}
	var results []fhirclient.Remote
	var seen []*fhir.Element
	for _, search := range resultSearches[s.request.Ref.Type] {
		found, err := s.searchReferring(ctx, search[0], search[1], request, (*fhir.Resource).Origins)
		if err != nil {
			return err
		}
		for _, result := range found {
			results, seen = append(results, result), append(seen, result.Element)
		}
	}
	return ifChanged(&s.state.FoundResults, fhir.List(seen...), func() error { return s.importResults(ctx, results) })
}

func (s *taskSync) importResults(ctx context.Context, results []fhirclient.Remote) error {
	f := s.fetcher()
	for _, result := range results {
		if err := f.Add(ctx, result); err != nil {
			return err
		}
	}
	f.PutFetched()
	return s.apply(ctx, f.Translator)
}

// fetchOutputs copies the outputs that a fulfiller, which works on our Task, has left on its own server.
func (s *taskSync) fetchOutputs(ctx context.Context) error {
	outputs := s.taskRecord.Resource.Links(func(element string) bool { return element == "output" })
	return ifChanged(&s.state.Outputs, pick(s.taskRecord.Resource, "output", "status"), func() error {
		f := inbound.NewFetcher(s.view(), s.client, s.order, s.request, s.subject)
		if err := f.Fetch(ctx, "", true, outputs...); err != nil {
			return err
		}
		f.PutFetched()
		return s.apply(ctx, f.Translator)
	})
}
