package store

import (
	"bytes"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/vault"
)

// Everyone stands for every party among a Record's Readers.
const Everyone order.PartyID = "*"

// Record is one version of a resource, with what the server knows about it.
type Record struct {
	// Resource is nil if this version is a deletion.
	Resource *fhir.Resource
	Ref      fhir.Ref
	Key      uuid.UUID
	Version  int
	Created  time.Time
	Updated  time.Time
	Creator  order.PartyID
	// Readers read it without a grant. The creator is one unless that is the server.
	Readers []order.PartyID
	// Routes is set on a directory entry that the operator wrote or approved.
	Routes bool
	// Order is set on a Task, an ordered Request, and the members of an ordered group.
	Order             order.ID
	Placer, Fulfiller order.PartyID

	bases []fhir.Base
}

// NewRecord starts the record of a resource that does not exist yet.
func NewRecord(ref fhir.Ref, creator order.PartyID) *Record {
	return &Record{Ref: ref, Key: uuid.Must(uuid.NewV7()), Creator: creator, Readers: []order.PartyID{creator}}
}

// Exists reports whether there is a resource that has not been deleted.
func (r *Record) Exists() bool { return r != nil && r.Resource != nil }

// Public reports whether every party reads the resource.
func (r *Record) Public() bool { return slices.Contains(r.Readers, Everyone) }

// Locals returns the resources on this server that the literal references name,
// under whichever base URL the resource was written.
func (r *Record) Locals(literals ...string) []fhir.Ref {
	var refs []fhir.Ref
	for _, literal := range literals {
		if base, ref, ok := fhir.SplitLiteral(literal); ok && (base == "" || slices.Contains(r.bases, fhir.Base(base))) {
			refs = append(refs, ref)
		}
	}
	return refs
}

// Targets is Locals for References.
func (r *Record) Targets(references ...*fhir.Element) []fhir.Ref {
	var refs []fhir.Ref
	for _, reference := range references {
		refs = append(refs, r.Locals(reference.Get("reference").String())...)
	}
	return refs
}

// ReadOutright reports whether a viewer reads the resource without a grant.
func (r *Record) ReadOutright(viewer order.PartyID) bool {
	return seesAll(viewer) || r.Public() || slices.Contains(r.Readers, viewer)
}

// Resources returns what the records hold.
func Resources(records []*Record) []*fhir.Resource {
	resources := make([]*fhir.Resource, len(records))
	for i, record := range records {
		resources[i] = record.Resource
	}
	return resources
}

// OrdersOf lists the orders that the records belong to.
func OrdersOf(records []*Record) []order.ID {
	var ids []order.ID
	for _, record := range records {
		if record.Order != "" && !slices.Contains(ids, record.Order) {
			ids = append(ids, record.Order)
		}
	}
	return ids
}

const (
	recordColumns = `r.key, r.type, r.id, v.version, r.created, v.last_updated, r.creator, r.readers, r.routes,
		coalesce(r.order_id::text, ''), coalesce(r.placer, ''), coalesce(r.fulfiller, ''), r.bases, v.body`
	currentVersions = `resources r JOIN resource_versions v ON v.key = r.key AND v.version = r.version`
)

func (r Reader) scanRecord(row pgx.CollectableRow) (*Record, error) { return scanRecordAnd(r.key, row) }

func scanRecordAnd(key vault.Key, row pgx.CollectableRow, more ...any) (*Record, error) {
	r := &Record{}
	var body []byte
	err := row.Scan(append([]any{
		&r.Key, &r.Ref.Type, &r.Ref.ID, &r.Version, &r.Created, &r.Updated, &r.Creator, &r.Readers, &r.Routes,
		&r.Order, &r.Placer, &r.Fulfiller, &r.bases, &body,
	}, more...)...)
	if err == nil {
		body, err = key.Open(body)
	}
	if err == nil && body != nil {
		r.Resource, err = fhir.ParseStored(body)
	}
	return r, err
}

func splitRefs(refs []fhir.Ref) (types, ids []string) {
	for _, ref := range refs {
		types, ids = append(types, ref.Type), append(ids, ref.ID)
	}
	return types, ids
}

// Holds reports whether writing a resource would leave the record as it is, to the last zero of a decimal.
func (r *Record) Holds(resource *fhir.Resource) bool {
	return r.Exists() && bytes.Equal(fhir.AsResource(r.Resource.Content()).JSON(), fhir.AsResource(resource.Content()).JSON())
}
