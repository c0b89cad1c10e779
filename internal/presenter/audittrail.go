package presenter

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// Trail is one page of who has seen or changed a patient's data, newest first.
type Trail struct {
	Of     PatientRecord
	Events []Access
	// Older is empty on the last page.
	Older string
}

// Access is one AuditEvent in words.
type Access struct {
	At time.Time
	// Who is the person, if one is known, and By the party. Token and Address are the credential's id and the caller's address.
	Who, By, Token, Address string
	Did, Refused, Reason    string
	Resources               []string
}

// AuditTrail returns the events that name a Patient's record, one that was merged with it, or one of its identifiers.
func (p *Presenter) AuditTrail(ctx context.Context, id, older string) (*Trail, error) {
	const count = 100
	of, err := p.PatientRecord(ctx, p.Actor.Party, id)
	if err != nil {
		return nil, err
	}
	merged, err := p.Store.MergedWith(ctx, p.Actor.Party, id)
	if err != nil {
		return nil, err
	}
	refs := []fhir.Ref{of.Resource.Ref()}
	for _, record := range merged {
		refs = append(refs, record.Ref)
	}
	q := search.Where(fhir.AuditEvent, search.About([]string{fhir.AuditEvent}, refs, of.Resource.Identifiers()))
	if q.Count = count; older != "" {
		if q.After, err = search.ParseCursor(older, 0); err != nil {
			return nil, err
		}
	}
	page, err := p.Store.Search(ctx, p.Actor.Party, q)
	trail := &Trail{Of: of}
	for _, event := range page.Records {
		trail.Events = append(trail.Events, p.access(event))
	}
	if page.Next != nil {
		trail.Older = page.Next.String()
	}
	return trail, err
}

var auditedPages = map[string]string{
	"/console": "Saw it in a list", "/console/": "Saw it in a list", "/console/worklist.csv": "Exported a list",
	"/console/orders/:id": "Opened an order", "/console/orders/:id/act": "Opened an order's form",
	"/console/orders/:id/requisition": "Opened a requisition", "/console/resources/:type/:id": "Opened a record",
	"/console/files/:type/:id": "Opened a file", "/console/patients/:id": "Opened the patient's page",
	"/console/new": "Saw it on the order form", "/console/bulk": "Saw it in a list", "/console/unmatched": "Saw it in a list",
	"/console/setup/audit": "Looked in the audit trail",
}

var auditedActions = map[string]string{"C": "Created", "R": "Read", "U": "Changed", "D": "Deleted", "E": "Ran"}

func (p *Presenter) access(event *store.Record) Access {
	r := event.Resource
	requestor := r.First("agent")
	a := Access{
		At: event.Updated, By: p.Party(partyIn(requestor.Get("who"))).Name, Token: requestor.Get("altId").String(),
		Address: requestor.First("network.address").String(), Refused: r.Get("outcomeDesc").String(), Reason: fhir.Plain(r.First("purposeOfEvent")),
	}
	for _, who := range r.All("agent.who")[1:] {
		if who.Get("reference") != nil {
			a.By += ", for " + p.Party(partyIn(who)).Name
		} else {
			a.Who = cmp.Or(who.Get("display"), who.First("identifier.value")).String()
		}
	}
	var what string
	for _, subtype := range r.All("subtype.code") {
		what = subtype.String()
	}
	if a.Did = auditedPages[what]; fhir.Codings(r.Get("type"))[0] == audit.Export {
		a.Did = "Sent to its system"
	}
	a.Did = cmp.Or(a.Did, auditedActions[r.Get("action").String()]+" ("+what+")")
	kinds := map[string]int{}
	for _, entity := range r.All("entity") {
		if kind, _, named := strings.Cut(entity.First("what.reference").String(), "/"); named && entity.Get("role") == nil {
			kinds[kind]++
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		a.Resources = append(a.Resources, strings.TrimPrefix(strconv.Itoa(kinds[kind])+" "+kind, "1 "))
	}
	return a
}
