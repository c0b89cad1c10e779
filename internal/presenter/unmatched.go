package presenter

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
)

// Unmatched is one entry of the Unmatched list in plain words.
type Unmatched struct {
	Attached
	Sender  Party
	Patient Patient
	// IsRequest is set for a Request that was not ordered. Names is then its performer, and otherwise the order that was not found.
	IsRequest  bool
	Names      string
	Since, Due time.Time
}

// Unmatched returns a page of the viewer's Unmatched list, and how long the list is.
func (p *Presenter) Unmatched(ctx context.Context, offset int) (page []Unmatched, total int, err error) {
	entries, total, err := p.Store.UnmatchedList(ctx, p.Actor.Party, offset, query.UnmatchedPage)
	if err != nil {
		return nil, 0, err
	}
	refs := make([]fhir.Ref, len(entries))
	for i, u := range entries {
		refs[i] = u.Ref
	}
	if err := p.load(ctx, refs...); err != nil {
		return nil, 0, err
	}
	if err := p.loadLinked(ctx, refs, append([]string{"performer"}, namingElements...)...); err != nil {
		return nil, 0, err
	}
	for _, u := range entries {
		record := p.read[u.Ref]
		if record == nil {
			continue
		}
		named := record.Resource.Origins()
		if request, ok := fhir.AsRequest(record.Resource); ok {
			named = request.Performers()
		}
		entry := Unmatched{
			Attached: p.summary(record), Sender: p.Party(u.Party), Patient: p.patient(record, nil),
			IsRequest: u.Kind == store.UnplacedRequest, Names: p.say(record, fhir.List(named...)), Since: u.Created, Due: u.Clock.Due,
		}
		entry.Critical, entry.Label = u.Critical, KindName(u.Ref.Type)
		if entry.IsRequest {
			entry.Label = "Order"
		}
		page = append(page, entry)
	}
	return page, total, nil
}
