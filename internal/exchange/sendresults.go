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
		sent := s.state.result(record.Ref)
		if err := ifChanged(&sent.Version, versionOf(record), func() error { return s.postResult(ctx, record) }); err != nil {
			return err
		}
	}
	return err
}

func versionOf(record *store.Record) *fhir.Element { return fhir.Text(strconv.Itoa(record.Version)) }

// resultCopy is a result as the placer is to have it.
func (s *taskSync) resultCopy(ctx context.Context, record *store.Record) (creation, error) {
	named := *record
	if s.request != nil && len(record.Resource.Origins()) == 0 { // The placer has no Task to find it by.
		named.Resource = record.Resource.Clone().AddOrigin(s.request.Ref)
	}
	result, err := s.export(ctx, &named)
	return newCreation(result, record), err
}

func (s *taskSync) postResult(ctx context.Context, record *store.Record) error {
	c, err := s.resultCopy(ctx, record)
	if err != nil {
		return err
	}
	result, sent := c.resource, s.state.result(record.Ref)
	s.state.copyOf(c.id).ownNotes(result)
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
		if sent.URL, sent.Acknowledged = copied.URL, copied.Resource == nil; len(sent.Elements.changedIn(result)) > 0 {
			return s.postResult(ctx, record) // What arrived may be an earlier version.
		}
		if copied.Resource == nil {
			return nil
		}
		return s.reconcileResult(ctx, s.state.copyOf(c.id), copied.Remote, result)
	}
	return s.correctResult(ctx, sent, s.state.copyOf(c.id), result)
}

// correctResult updates a result's copy. It reads that first, for its ETag and to see that it is still this patient's.
func (s *taskSync) correctResult(ctx context.Context, sent *resultState, c *copyState, result *fhir.Resource) error {
	remote, err := s.readCopy(ctx, sent.URL, "")
	closed := fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented)
	if err != nil && !closed && (!s.client.WriteOnly() || !fhirclient.Unsupported(err)) {
		return err
	}
	meant := sent.Elements.changedIn(result)
	if sent.Elements == nil { // An earlier release sent it, and kept no record of what.
		meant = []string{"status"}
	}
	c.ownNotesIfSent(remote.Resource, sent.Elements)
	next := result.Clone().Set("id", fhir.Text(path.Base(sent.URL))).Add("note", c.partnersNotes(remote.Resource)...)
	if err := s.update(ctx, c, remote, next, meant); err != nil {
		return err
	}
	sent.Elements, c.Since, c.LookedAt = elementsOf(result), s.now(), s.now()
	return nil
}
