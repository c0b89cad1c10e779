package exchange

import (
	"context"
	"net/http"
	"slices"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/store"
)

// results returns the fulfiller's results that the placer reads.
func (s *taskSync) results(ctx context.Context) ([]*store.Record, error) {
	results, err := s.Store.ReadAll(ctx, s.channel.Party, s.taskRecord.Targets(s.taskRecord.Resource.All("output.valueReference")...)...)
	if s.request != nil && err == nil {
		var named []*store.Record
		named, _, err = s.view().ResultsOf(ctx, s.request.Ref)
		for _, result := range named {
			if !slices.ContainsFunc(results, func(have *store.Record) bool { return have.Ref == result.Ref }) {
				results = append(results, result)
			}
		}
	}
	return slices.DeleteFunc(results, func(r *store.Record) bool { return r.Creator != s.task.Fulfiller }), err
}

// postResults is the way back in option B: each result is created on the placer's server, and updated when it is corrected.
func (s *taskSync) postResults(ctx context.Context) error {
	results, err := s.results(ctx)
	for _, record := range results {
		if !slices.Contains(fhir.ResultTypes, record.Ref.Type) {
			continue
		}
		sent, version := s.state.result(record.Ref), fhir.Text(strconv.Itoa(record.Version))
		if err := ifChanged(&sent.Version, version, func() error { return s.postResult(ctx, record) }); err != nil {
			return err
		}
	}
	return err
}

func (s *taskSync) postResult(ctx context.Context, record *store.Record) error {
	named := *record
	if s.request != nil && len(record.Resource.Origins()) == 0 { // The placer has no Task to find it by.
		named.Resource = record.Resource.Clone().AddOrigin(s.request.Ref)
	}
	result, err := s.export(ctx, &named)
	if err != nil {
		return err
	}
	_, again := s.state.CreateAttempts[copyIdentifier(record).Value]
	sent := s.state.result(record.Ref)
	if sent.URL == "" {
		remote, err := s.create(ctx, result, copyIdentifier(record))
		if sent.URL = remote.URL; err != nil || !again || remote.URL == "" {
			return err
		}
	}
	_, ref, _ := fhir.SplitLiteral(sent.URL)
	if fhir.Repeats(ref.Type, "identifier") {
		result.AddNew("identifier", copyIdentifier(record).Element())
	}
	_, err = s.client.Exchange(ctx, http.MethodPut, sent.URL, result.Set("id", fhir.Text(ref.ID)))
	return err
}
