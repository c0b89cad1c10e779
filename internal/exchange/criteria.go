package exchange

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/search"
)

// takeUpCriteria returns the parameters of the search for new work. With names, it returns only those.
func (c *cycle) takeUpCriteria(names ...string) url.Values {
	_, query, _ := fhir.Conditional(c.client.TakeUp)
	values, _ := search.Split(query) // The settings were checked.
	maps.DeleteFunc(values, func(name string, _ []string) bool { return len(names) > 0 && !slices.Contains(names, paramOf(name)) })
	return values
}

// paramOf returns a parameter's name without its modifier and its chain.
func paramOf(name string) string {
	head, _, _ := strings.Cut(name, ".")
	param, _, _ := strings.Cut(head, ":")
	return param
}

// meets checks a match against what was asked for, since a server may ignore a parameter.
// Codes, identifiers and references are checked, and chains by reading what they lead to. Dates and text are not.
func (c *cycle) meets(ctx context.Context, remote fhirclient.Remote, criteria url.Values) (bool, error) {
	base := fhir.Base(c.client.Base)
	entry := search.Index(remote.Resource, base, time.UTC)
	var chains []string
	for _, name := range slices.Sorted(maps.Keys(criteria)) {
		if strings.Contains(name, ".") {
			chains = append(chains, name)
			continue
		}
		q, err := search.Parser{Base: base, Zone: time.UTC}.Parse(remote.Type(), url.Values{name: criteria[name]})
		if err == nil && q.Excludes(remote.ID(), entry) {
			return false, nil
		}
	}
	for _, name := range chains {
		if met, err := c.meetsChain(ctx, remote, name, criteria[name]); !met {
			return false, err
		}
	}
	return true, nil
}

func (c *cycle) meetsChain(ctx context.Context, remote fhirclient.Remote, name string, values []string) (bool, error) {
	param, known := search.Lookup(remote.Type(), paramOf(name))
	if !known || param.Kind != search.Reference {
		return true, nil
	}
	_, rest, _ := strings.Cut(name, ".")
	for _, path := range param.Paths {
		for _, reference := range remote.All(path) {
			link := inbound.AbsoluteLink(reference.Get("reference").String(), c.client.Base)
			target := c.chained[link]
			switch {
			case inbound.ServerOf(link) == "": // A logical reference says only its identifier.
				target.Resource = fhir.New("Organization").Add("identifier", reference.Get("identifier"))
			case target.Resource == nil:
				var err error
				if target, err = c.client.Read(ctx, link, ""); err != nil {
					return false, explained(err, "the "+param.Name+" of a match could not be read to check it")
				}
				c.chained[link] = target
			}
			if met, err := c.meets(ctx, target, url.Values{rest: values}); met || err != nil {
				return met, err
			}
		}
	}
	return false, nil
}
