package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// Readable returns those of the resources that exist and that the viewer may read, without reading them.
func (r Reader) Readable(ctx context.Context, viewer order.PartyID, refs ...fhir.Ref) ([]fhir.Ref, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	b := &builder{}
	sql := `SELECT r.type, r.id FROM ` + b.named(refs) + ` WHERE NOT r.deleted AND ` + b.access(viewer, "r", "1").either()
	return list(ctx, r, pgx.RowToStructByPos[fhir.Ref], sql, b.values()...)
}
