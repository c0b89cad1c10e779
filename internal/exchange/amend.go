package exchange

import (
	"context"
	"path"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/store"
)

// maxEarlier bounds the earlier versions that are read for one update.
const maxEarlier = 8

// exporter returns a version of one of our resources as the partner is to have it.
type exporter func(context.Context, *store.Record) (*fhir.Resource, error)

// earlierVersions returns the versions before a record's own that a copy may show: the one that it was given, and the latest since.
// If the one that it was given is not known, that is 0.
func (s *taskSync) earlierVersions(ctx context.Context, record *store.Record, given int, export exporter) ([]*fhir.Resource, error) {
	var earlier []*fhir.Resource
	for version := max(given, 1); version < record.Version; version = max(version+1, record.Version-maxEarlier) {
		old, err := s.Store.ReadVersion(ctx, s.channel.Party, record.Ref, version)
		if fhir.Is(err, fhir.NotFound) || fhir.Is(err, fhir.Gone) { // The partner could not read it, so it was never sent.
			continue
		} else if err != nil {
			return nil, err
		}
		resource, err := export(ctx, old)
		if err != nil {
			return nil, err
		}
		earlier = append(earlier, resource)
	}
	return earlier, nil
}

// amendment is a change of ours that is to be made to the partner's copy.
type amendment struct {
	// ours is the resource as the partner is now to have it, and earlier holds the versions that it may have instead.
	ours    *fhir.Resource
	earlier []*fhir.Resource
	// elements names what has changed.
	elements []string
}

// changedTerms names the terms that differ from those of an earlier version, if only in a contained resource.
func (a amendment) changedTerms() []string {
	now, versions := termsOf(a.ours), []*fhir.Resource{}
	for _, version := range a.earlier {
		versions = append(versions, termsOf(version))
	}
	return slices.DeleteFunc(meaning.Elements(append(versions, now)...), func(name string) bool {
		return !slices.ContainsFunc(versions, func(was *fhir.Resource) bool { return !meaning.Identical(was, now, name) })
	})
}

// pendingTerms is changedTerms for a copy. If it is not known which version that was given, those that it shows are left out.
func (a amendment) pendingTerms(server meaning.Server, c *copyState, theirs *fhir.Resource) []string {
	return slices.DeleteFunc(a.changedTerms(), func(name string) bool {
		return c.Sent == 0 && (theirs == nil || (server.Shows(theirs, a.ours, name) && !server.Lingers(theirs, a.ours, name, a.earlier...)))
	})
}

// overwrites names the elements of the amendment that the partner has changed to something that we have never sent or replaced.
func (a amendment) overwrites(server meaning.Server, c *copyState, theirs *fhir.Resource) []string {
	if len(a.earlier) == 0 {
		return nil
	}
	names := slices.DeleteFunc(slices.Clone(a.elements), func(name string) bool { return c.isSuperseded(theirs, name) })
	for _, version := range append([]*fhir.Resource{a.ours}, a.earlier...) {
		differences := server.Differences(termsOf(theirs), termsOf(version))
		names = slices.DeleteFunc(names, func(name string) bool { return !slices.Contains(differences, name) })
	}
	return names
}

// appliedTo returns the partner's version with the amendment. It keeps the other elements, and what the partner has added to these.
func (a amendment) appliedTo(server meaning.Server, theirs *fhir.Resource) *fhir.Resource {
	next := theirs.Clone()
	for _, name := range a.elements {
		if server.Merge(next, a.ours, name, a.earlier...); name == "status" {
			next.Take(a.ours, "statusReason")
		}
	}
	return next
}

// sendAmendment writes an amendment to a copy that has been read. Finish adds what is written without being compared.
func (s *taskSync) sendAmendment(
	ctx context.Context, c *copyState, remote fhirclient.Remote, a amendment, finish func(next *fhir.Resource) (meant []string),
) error {
	overwritten := a.overwrites(s.client.Server(), c, remote.Resource)
	// What the partner has changed since our first attempt is later than the amendment. It stays, and is told as a difference.
	a.elements = slices.DeleteFunc(slices.Clone(a.elements), func(name string) bool {
		return slices.Contains(overwritten, name) && slices.Contains(c.Amending, name)
	})
	overwritten = slices.DeleteFunc(overwritten, func(name string) bool { return slices.Contains(c.Amending, name) })
	if len(overwritten) > 0 { // This comes first, since the call's outcome may stay unknown.
		if err := s.tell(ctx, s.sender(), noticeOverwritten.about(remote.Type(), overwritten...)); err != nil {
			return err
		}
	}
	c.Amending = sortedSet(c.Amending, a.elements)
	next := a.appliedTo(s.client.Server(), remote.Resource)
	meant := sortedSet(a.elements, finish(next))
	if next.Content().Equal(remote.Content()) {
		c.confirm(remote, meant)
	} else if err := s.update(ctx, c, remote, next, meant, a.earlier...); err != nil {
		return err
	}
	c.Amending = nil
	return nil
}

// amendCopy brings the copy of a Request or a result up to ours. One that cannot be read is replaced whole.
func (s *taskSync) amendCopy(ctx context.Context, c *copyState, remote fhirclient.Remote, a amendment) error {
	id := fhir.Text(path.Base(remote.URL))
	if remote.Resource == nil {
		return s.update(ctx, c, remote, a.ours.Clone().Set("id", id), a.elements)
	}
	return s.sendAmendment(ctx, c, remote, a, func(next *fhir.Resource) []string {
		takeLabels(next.Set("id", id), a.ours)
		return nil
	})
}

// takeLabels gives the partner's version our narrative, meta and identifiers, and keeps the labels and identifiers that it has added.
func takeLabels(theirs, ours *fhir.Resource) {
	meta := ours.Get("meta")
	for _, name := range []string{"tag", "security", "profile", "extension"} {
		meta = meta.With(name, fhir.List(slices.Concat(meta.All(name), fhir.Missing(theirs.All("meta."+name), meta.All(name)))...))
	}
	theirs.Set("meta", meta).Take(ours, "text")
	for _, id := range ours.All("identifier") {
		known := fhir.Identifiers(id)
		if fhir.Repeats(ours.Type(), "identifier") && (len(known) == 0 || !slices.Contains(theirs.Identifiers(), known[0])) {
			theirs.AddNew("identifier", id)
		}
	}
}

func sortedSet(lists ...[]string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
}
