package console

import (
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/presenter"
)

// temporalLink leads from an order's page into Temporal's UI.
type temporalLink struct{ Text, URL string }

// temporalLinks returns the links to a run, to all of its order's runs, and to what else is stuck with those whom the order waits for.
func (v *visit) temporalLinks(o *presenter.Order, w presenter.Workflow) []temporalLink {
	if v.TemporalUI == nil || w.Run.ID == "" {
		return nil
	}
	workflows := v.prefix + "/temporal/namespaces/" + url.PathEscape(v.Temporal.Namespace) + "/workflows"
	list := func(query string) string {
		return workflows + "?query=" + strings.ReplaceAll(url.QueryEscape(query), "+", "%20")
	}
	links := []temporalLink{
		{"Open in Temporal", workflows + "/" + url.PathEscape(w.ID) + "/" + w.Run.ID + "/history"},
		{"All its runs", list(command.RunsQuery(o.Order))},
	}
	if !v.Temporal.HasSearchAttributes() {
		return links
	}
	for _, deadline := range o.Deadlines {
		party := deadline.WaitingFor
		link := temporalLink{"Overdue with " + party.Name, list(command.OverdueQuery(party.ID))}
		if !deadline.Paused && !slices.Contains(links, link) {
			links = append(links, link)
		}
	}
	return links
}
