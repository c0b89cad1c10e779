package bundle

import (
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// Names gives the target of each name by which entries may refer to each other.
type Names struct{ byURL, byOwnID map[string]fhir.Ref }

// NamesOf maps each entry's fullUrl, and the type and id that its sender gave
// it, to its target. Senders use the latter even for entries that they POST.
func NamesOf(entries []Entry) Names {
	n := Names{map[string]fhir.Ref{}, map[string]fhir.Ref{}}
	for _, e := range entries {
		if !e.Writes() || e.Kind == interaction.Operate || e.Target.ID == "" {
			continue
		}
		if e.FullURL != "" {
			n.byURL[e.FullURL] = e.Target
		}
		if e.Resource == nil || e.Resource.ID() == "" {
			continue
		}
		own := e.Resource.Ref()
		switch earlier, taken := n.byOwnID[own.String()]; {
		case !taken || e.Target == own:
			n.byOwnID[own.String()] = e.Target
		case earlier != own && earlier != e.Target:
			n.byOwnID[own.String()] = fhir.Ref{} // It could mean either.
		}
	}
	return n
}

// Search finds the target of a conditional reference.
type Search func(resourceType, query string) (fhir.Ref, error)

// Resolve changes an entry's links, in place, to name the resources as they will be stored.
// It returns the urn:uuid references that name no entry, which stay as they are.
func (n Names) Resolve(e Entry, search Search) (dangling []string, err error) {
	senderBase, _, _ := fhir.SplitLiteral(e.FullURL)
	replace := func(link string, isReference bool) string {
		if resourceType, query, ok := fhir.Conditional(link); ok && isReference && err == nil {
			var target fhir.Ref
			target, err = search(resourceType, query)
			return target.String()
		}
		resolved := n.lookUp(link, senderBase, isReference)
		if resolved == "" && isReference && strings.HasPrefix(link, "urn:uuid:") {
			dangling = append(dangling, link)
		}
		return resolved
	}
	if e.Patch != nil {
		e.Patch.Relink(replace)
	}
	if e.Resource != nil && e.Writes() && e.Resource.Relink(replace) && err == nil {
		_, err = fhir.Check(e.Resource) // Only now is it known what type each reference points to.
	}
	return dangling, err
}

func (n Names) lookUp(link, senderBase string, isReference bool) string {
	unversioned, _, _ := strings.Cut(link, "/_history/")
	for _, target := range []fhir.Ref{n.byURL[unversioned], n.byURL[senderBase+"/"+unversioned], n.byOwnID[unversioned]} {
		// An entry's URL may also be the canonical URL by which others name it, and that stays.
		if target.IsZero() || (!isReference && strings.HasPrefix(link, "http") && target.Type != "Binary") {
			continue
		}
		if unversioned == target.String() {
			return link
		}
		return target.String()
	}
	return ""
}
