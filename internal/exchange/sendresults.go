package exchange

import (
	"context"
	"errors"
	"net/http"
	"path"
	"slices"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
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
	if current := s.order.Current(s.task.Fulfiller); s.state.Released && s.task.Status != order.Completed && current != nil && current.ID != s.task.ID {
		return nil // The work was offered again, and the results are those of the later Task.
	}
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
	c, sent := newCreation(result, record), s.state.result(record.Ref)
	if sent.URL == "" && sent.Acknowledged { // It has changed since, so now its place is needed.
		found, err := s.lookUp(ctx, record.Ref.Type, c.id)
		if sent.URL = found.URL; found.URL == "" && (err == nil || errors.Is(err, fhirclient.ErrNoSearch)) {
			err = &fhirclient.Failure{Summary: "the partner has not said where it keeps a result, so its correction cannot be sent", Doubtful: true}
		}
		if err != nil {
			return err
		}
	}
	if sent.URL == "" {
		sent.Elements.offer(result, s.state.tried(c.id))
		copied, err := s.create(ctx, c)
		if err != nil {
			return err
		}
		if sent.URL, sent.Acknowledged = copied.URL, copied.Resource == nil; len(sent.Elements.changedIn(result)) == 0 {
			return nil
		}
		return s.postResult(ctx, record) // What arrived may be an earlier version.
	}
	return s.correctResult(ctx, sent, result)
}

// correctResult updates a result's copy. It reads that first, for its ETag and to see that it is still this patient's.
func (s *taskSync) correctResult(ctx context.Context, sent *resultState, result *fhir.Resource) error {
	remote, err := s.readCopy(ctx, sent.URL, "")
	closed := fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented)
	if err != nil && !closed && (!s.client.WriteOnly() || !fhirclient.Unsupported(err)) {
		return err
	}
	meant := sent.Elements.changedIn(result)
	if sent.Elements == nil { // An earlier release sent it, and kept no record of what.
		meant = []string{"status"}
	}
	s.active = true
	if _, err := s.client.Update(ctx, remote, result.Clone().Set("id", fhir.Text(path.Base(sent.URL))), meant); err != nil {
		return err
	}
	sent.Elements = elementsOf(result)
	return nil
}
