package store

import (
	"context"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// HistoryQuery asks for versions, newest first.
type HistoryQuery struct {
	// Of names one resource or, without an id, all of a type.
	Of    fhir.Ref
	Since time.Time
	Count int
	After *search.Cursor
}

// History returns one page of the versions that the viewer reads.
func (r Reader) History(ctx context.Context, viewer order.PartyID, q HistoryQuery) (Page, error) {
	b := &builder{}
	resourceType := b.bind(q.Of.Type)
	conditions := []string{"r.type = " + resourceType, b.access(viewer, "r", "v.version").either()}
	if q.Of.ID != "" {
		conditions = append(conditions, "r.id = "+b.bind(q.Of.ID))
	} else {
		conditions = append(conditions, "v.type = "+resourceType)
	}
	if !q.Since.IsZero() {
		conditions = append(conditions, "v.last_updated >= "+b.bind(q.Since))
	}
	if c := q.After; c != nil {
		conditions = append(conditions, "(v.last_updated, v.key, v.version) < ("+b.bind(c.Updated)+", "+b.bind(c.Key)+", "+b.bind(c.Version)+")")
	}
	sql := `SELECT ` + recordColumns + `, '{}'::text[] FROM resources r JOIN resource_versions v USING (key) WHERE ` + allOf(conditions) +
		` ORDER BY v.last_updated DESC, v.key DESC, v.version DESC LIMIT ` + b.bind(q.Count+1)
	return r.page(ctx, b.planned(sql), q.Count)
}
