package write

import (
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// addProvenance writes the Provenance of a resource's latest version.
func (x *transaction) addProvenance(target *store.Record, cause order.Cause, given *fhir.Element, readers []order.PartyID) fhir.Ref {
	return x.addProvenanceAt(target.Updated, target, cause, given, readers)
}

func (x *transaction) addProvenanceAt(at time.Time, target *store.Record, cause order.Cause, given *fhir.Element, readers []order.PartyID) fhir.Ref {
	change := compose.Change{Cause: cause, Target: target.Ref.Versioned(target.Version), At: at, Given: given, OperatorsReason: x.cmd.Reason}
	if cause.Actor == x.cmd.Actor {
		change.Person = x.cmd.Origin.Person.Reference()
	}
	return x.publish(compose.Provenance(change), readers).Ref
}

// publish stores a resource of the server's own, which nobody can change.
func (x *transaction) publish(resource *fhir.Resource, readers []order.PartyID) *store.Record {
	record := store.NewRecord(newRef(resource.Type()), order.Server)
	record.Readers = slices.DeleteFunc(append([]order.PartyID{}, readers...), func(p order.PartyID) bool { return !p.IsParty() })
	x.tx.Put(record, resource, x.cmd.Base)
	if resource.Type() == "Communication" {
		x.communications = append(x.communications, record)
	}
	return record
}
