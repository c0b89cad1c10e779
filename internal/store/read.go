package store

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// ErrNotFound is the one answer for a resource that is absent and for one that
// is none of the caller's business.
func ErrNotFound(ref fhir.Ref) *fhir.Error {
	return fhir.Errorf(fhir.NotFound, "%s was not found.", ref)
}

// Read returns the latest version of a resource that the viewer may read.
func (r Reader) Read(ctx context.Context, viewer order.PartyID, ref fhir.Ref) (*Record, error) {
	if ref.Type == fhir.AuditEvent {
		return r.readAudit(ctx, viewer, ref)
	}
	records, err := r.latest(ctx, viewer, []fhir.Ref{ref})
	return present(ref, records, err)
}

// ReadVersion returns one version of a resource.
func (r Reader) ReadVersion(ctx context.Context, viewer order.PartyID, ref fhir.Ref, version int) (*Record, error) {
	b := &builder{}
	records, err := list(ctx, r, r.scanRecord, `SELECT `+recordColumns+` FROM resources r JOIN resource_versions v USING (key)
		WHERE r.type = `+b.bind(ref.Type)+` AND r.id = `+b.bind(ref.ID)+` AND v.version = `+b.bind(version)+
		` AND `+b.access(viewer, "r", "v.version").either(), b.values()...)
	if err == nil && len(records) == 0 {
		return nil, fhir.Errorf(fhir.NotFound, "%s was not found.", ref.Versioned(version))
	}
	return present(ref, records, err)
}

// ReadVersions returns those of the versions that the viewer reads, as far as they fit on one page.
func (r Reader) ReadVersions(ctx context.Context, viewer order.PartyID, wanted []RefVersion) (map[RefVersion]*fhir.Resource, error) {
	types, ids, numbers := splitVersions(wanted)
	b := &builder{}
	page, err := r.page(ctx, b.planned(`SELECT `+recordColumns+`, '{}'::text[] FROM (SELECT DISTINCT * FROM unnest(`+b.bind(types)+`::text[], `+
		b.bind(ids)+`::text[], `+b.bind(numbers)+`::integer[])) n(type, id, version),
		LATERAL (SELECT * FROM resources r WHERE r.type = n.type AND r.id = n.id OFFSET 0) r,
		LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = n.version OFFSET 0) v
		WHERE `+b.access(viewer, "r", "v.version").either()), len(wanted))
	versions := map[RefVersion]*fhir.Resource{}
	for _, record := range page.Records {
		versions[RefVersion{record.Ref, record.Version}] = record.Resource
	}
	return versions, err
}

func present(ref fhir.Ref, records []*Record, err error) (*Record, error) {
	switch {
	case err != nil:
		return nil, err
	case len(records) == 0:
		return nil, ErrNotFound(ref)
	case !records[0].Exists():
		return nil, fhir.Errorf(fhir.Gone, "%s was deleted. Its earlier versions are in its _history.", ref)
	default:
		return records[0], nil
	}
}

// ReadAll is Read for several resources. It leaves out those that Read refuses.
func (r Reader) ReadAll(ctx context.Context, viewer order.PartyID, refs ...fhir.Ref) ([]*Record, error) {
	records, err := r.latest(ctx, viewer, refs)
	return slices.DeleteFunc(records, func(record *Record) bool { return !record.Exists() }), err
}

func (r Reader) latest(ctx context.Context, viewer order.PartyID, refs []fhir.Ref) ([]*Record, error) {
	if len(refs) == 0 {
		return nil, nil
	}
	b := &builder{}
	sql := `SELECT ` + recordColumns + ` FROM ` + b.named(refs) + `, LATERAL (
		SELECT * FROM resource_versions v WHERE v.key = r.key AND ` + b.access(viewer, "r", "v.version").either() + `
		ORDER BY v.version DESC LIMIT 1) v ORDER BY r.key`
	return list(ctx, r, r.scanRecord, sql, b.values()...)
}

// named is the rows of resources, as r, that the refs name. It looks each one
// up, however the planner would like to join them.
func (b *builder) named(refs []fhir.Ref) string {
	types, ids := splitRefs(refs)
	return `(SELECT DISTINCT * FROM unnest(` + b.bind(types) + `::text[], ` + b.bind(ids) + `::text[])) n(type, id),
		LATERAL (SELECT * FROM resources r WHERE r.type = n.type AND r.id = n.id OFFSET 0) r`
}

// Followed returns those of the resources that the viewer reads now and will
// go on reading as they change. Only these may be passed on.
func (tx *Tx) Followed(ctx context.Context, viewer order.PartyID, refs ...fhir.Ref) ([]*Record, error) {
	var records []*Record
	var unknown []fhir.Ref
	taken := map[fhir.Ref]bool{}
	for _, ref := range refs {
		switch record := tx.held[ref]; {
		case record == nil || !record.ReadOutright(viewer):
			unknown = append(unknown, ref)
		case record.Exists() && !taken[ref]:
			records, taken[ref] = append(records, record), true
		}
	}
	if len(unknown) == 0 {
		return records, nil
	}
	b := &builder{}
	sql := `SELECT ` + recordColumns + ` FROM ` + b.named(unknown) + `,
		LATERAL (SELECT * FROM resource_versions v WHERE v.key = r.key AND v.version = r.version OFFSET 0) v
		WHERE NOT r.deleted AND ` + b.access(viewer, "r", "r.version + 1").either()
	found, err := list(ctx, tx.Reader, tx.scanRecord, sql, b.values()...)
	return append(records, found...), err
}
