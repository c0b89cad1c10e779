package command

import (
	"context"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
)

// link replaces the names by which a Bundle's entries know each other, and
// conditional references, with references to the resources as they will be stored.
func (x *execution) link(ctx context.Context, conditions map[string]*step) error {
	byURL, byOwnID := x.entryNames()
	resolved := map[string]fhir.Ref{}
	for name, s := range conditions {
		resolved[name] = s.target
	}
	return x.each(x.steps, func(s *step) (failure error) {
		senderBase, _, _ := fhir.SplitLiteral(s.FullURL)
		replace := func(link string, isReference bool) string {
			unversioned, _, _ := strings.Cut(link, "/_history/")
			if resourceType, query, ok := fhir.Conditional(link); ok && isReference && failure == nil {
				var target fhir.Ref
				target, failure = x.resolveCondition(ctx, resourceType, query, resolved)
				return target.String()
			}
			for _, target := range []fhir.Ref{byURL[unversioned], byURL[senderBase+"/"+unversioned], byOwnID[unversioned]} {
				// An entry's URL may also be the canonical URL by which others name it, and that stays.
				if !target.IsZero() && (isReference || !strings.HasPrefix(link, "http") || target.Type == "Binary") {
					return keepIfSame(link, unversioned, target)
				}
			}
			if isReference && strings.HasPrefix(link, "urn:uuid:") {
				s.answer.warn("The reference " + fhir.Quote(link) + " names no entry of the Bundle. It is stored as it is.")
			}
			return ""
		}
		if s.Patch != nil {
			s.Patch.Relink(replace)
		}
		if s.Resource != nil && s.Writes() && s.Resource.Relink(replace) && failure == nil {
			_, failure = fhir.Check(s.Resource) // Only now is it known what type each reference points to.
		}
		return failure
	})
}

func keepIfSame(link, unversioned string, target fhir.Ref) string {
	if unversioned == target.String() {
		return link
	}
	return target.String()
}

// entryNames maps each entry's fullUrl, and the type and id that its sender
// gave it, to its target. Senders use the latter even for entries that they POST.
func (x *execution) entryNames() (byURL, byOwnID map[string]fhir.Ref) {
	byURL, byOwnID = map[string]fhir.Ref{}, map[string]fhir.Ref{}
	for _, s := range x.steps {
		if !s.Writes() || s.Kind == interaction.Operate || s.target.ID == "" {
			continue
		}
		if s.FullURL != "" {
			byURL[s.FullURL] = s.target
		}
		if s.Resource == nil || s.Resource.ID() == "" {
			continue
		}
		own := s.Resource.Ref()
		switch earlier, taken := byOwnID[own.String()]; {
		case !taken || s.target == own:
			byOwnID[own.String()] = s.target
		case earlier != own && earlier != s.target:
			byOwnID[own.String()] = fhir.Ref{} // It could mean either.
		}
	}
	return byURL, byOwnID
}

// resolveCondition finds the target of a conditional reference, in the store
// or else among the resources that this command writes.
func (x *execution) resolveCondition(ctx context.Context, resourceType, query string, resolved map[string]fhir.Ref) (fhir.Ref, error) {
	name := conditionName(resourceType, query)
	if target, known := resolved[name]; known {
		return target, nil
	}
	match, err := x.match(ctx, resourceType, query)
	if err != nil {
		return fhir.Ref{}, err
	}
	if match != nil {
		resolved[name] = match.Ref
		return match.Ref, nil
	}
	q, err := x.view.Parser().Condition(resourceType, query)
	for _, s := range x.steps {
		if s.Type != resourceType || s.Kind == interaction.Operate || s.Resource == nil || !q.Matches(search.Index(s.Resource, x.cmd.Base, x.tx.Zone())) {
			continue
		}
		if earlier, found := resolved[name]; found && earlier != s.target {
			return fhir.Ref{}, fhir.Errorf(fhir.Ambiguous, "More than one entry matches the reference %s.", fhir.Quote(resourceType+"?"+query))
		}
		resolved[name] = s.target
	}
	if target, found := resolved[name]; found {
		return target, err
	}
	return fhir.Ref{}, firstError(err, fhir.Errorf(fhir.Invalid, "Nothing that you can read matches the reference %s.", fhir.Quote(resourceType+"?"+query)))
}
