package exchange

import (
	"context"
	"errors"
	"net/http"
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

func (s *taskSync) exportResult(ctx context.Context, record *store.Record) (*fhir.Resource, error) {
	c, err := s.resultCopy(ctx, record)
	return c.resource, err
}

func (s *taskSync) postResult(ctx context.Context, record *store.Record) error {
	c, err := s.resultCopy(ctx, record)
	if err != nil {
		return err
	}
	result, sent := c.resource, s.state.result(record.Ref)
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
		if sent.Elements.offer(result, s.state.tried(c.id)); !s.state.tried(c.id) {
			s.state.copyOf(c.id).Sent = record.Version
		}
		copied, err := s.create(ctx, c)
		if err != nil {
			return err
		}
		sent.URL, sent.Acknowledged = copied.URL, copied.Resource == nil
		if len(sent.Elements.changedIn(result)) > 0 {
			return s.postResult(ctx, record) // What arrived may be an earlier version.
		}
		if copied.Resource == nil {
			return nil
		}
		return s.reconcileResult(ctx, s.state.copyOf(c.id), copied.Remote, record)
	}
	return s.correctResult(ctx, c.id, record, result)
}

// correctResult updates a result's copy. It reads that first, for its ETag and to see that it is still this patient's.
func (s *taskSync) correctResult(ctx context.Context, id fhir.Identifier, record *store.Record, result *fhir.Resource) error {
	sent, c := s.state.result(record.Ref), s.state.copyOf(id)
	remote, err := s.readCopy(ctx, sent.URL, "")
	closed := fhirclient.Answered(err, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented)
	if err != nil && !closed && (!s.client.WriteOnly() || !fhirclient.Unsupported(err)) {
		return err
	}
	if c.Type == "" { // It had only been acknowledged, so it has not been looked at again so far.
		s.follow(id, remote)
	}
	earlier, err := s.earlierVersions(ctx, record, c.Sent, s.exportResult)
	if err != nil {
		return err
	}
	meant := []string{"status"}
	if sent.Elements != nil { // An earlier release kept no record of what it sent.
		meant = slices.DeleteFunc(sent.Elements.changedIn(result), func(name string) bool { return name == "identifier" })
		sent.Elements.offer(result, true)
	}
	a := amendment{ours: result, earlier: earlier}
	a.elements = sortedSet(meant, a.pendingTerms(s.client.Server(), c, remote.Resource))
	if err := s.amendCopy(ctx, c, remote, a); err != nil {
		return err
	}
	sent.Elements, c.Sent, c.Since, c.LookedAt = elementsOf(result), record.Version, s.now(), s.now()
	return nil
}

// lostResult deals with a result that the placer's server took, and no longer has. It is treated as a create that
// left nothing behind, so it is looked for, and sent again where that cannot double or once a person says so.
func (s *taskSync) lostResult(c *copyState, id fhir.Identifier, gone error) error {
	for _, sent := range s.state.Results {
		if sent.URL == c.URL {
			sent.URL, sent.Version, sent.Acknowledged = "", "", false
		}
	}
	c.URL, s.state.Acknowledged, s.state.CreateProblem = "", id.Value, "the partner no longer has the "+c.Type
	return doubtful(gone)
}
