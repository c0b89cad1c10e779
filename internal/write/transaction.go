package write

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/directory"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/search"
	"github.com/orderloop/orderloop/internal/store"
)

// transaction is one command in one database transaction. Every helper of an execution is built on it.
type transaction struct {
	tx     *store.Tx
	policy *policy.Policy
	cmd    *Command
	caller order.PartyID
	// view reads with the caller's rights.
	view      query.View
	directory directory.Directory
	patients  patients
}

// localNow is the database's time, in the site's zone.
func (x *transaction) localNow() time.Time { return x.tx.Now().In(x.tx.Zone()) }

// readable returns a resource as the caller may read it, or nil.
func (x *transaction) readable(ctx context.Context, record *store.Record) (*store.Record, error) {
	if !record.Exists() {
		return nil, nil
	}
	if record.ReadOutright(x.caller) {
		return record, nil
	}
	records, err := x.tx.ReadAll(ctx, x.caller, record.Ref)
	if len(records) == 0 {
		return nil, err
	}
	return records[0], err
}

func (x *transaction) candidates(ctx context.Context, in *fhir.Resource, owners []*fhir.Element) ([]order.Candidate, error) {
	_, allowed := fhir.Describe("Task", "owner")
	var candidates []order.Candidate
	for _, owner := range owners[:min(len(owners), order.MaxCandidates+1)] {
		if target := in.TargetType(owner); fhir.IsResourceType(target) && !slices.Contains(allowed, target) {
			return nil, fhir.Errorf(fhir.Invalid, "A %s cannot own a Task. A performer is one of %s.", target, strings.Join(allowed, ", "))
		}
		party, err := x.directory.Resolve(ctx, in, owner)
		if err != nil {
			return nil, err
		}
		candidates = append(candidates, order.Candidate{Party: party, Owner: owner.Clone()})
	}
	return candidates, nil
}

// owners is candidates for those whom a placer asks. Work that it gives to the patient or a relative is its own to keep track of.
func (x *transaction) owners(ctx context.Context, placer order.PartyID, in *fhir.Resource, owners []*fhir.Element) ([]order.Candidate, error) {
	candidates, err := x.candidates(ctx, in, owners)
	for i, c := range candidates {
		if c.Party == "" && placer.IsParty() && isPatient(in, c.Owner) {
			candidates[i].Party, candidates[i].Patient = placer, true
		}
	}
	return candidates, err
}

func isPatient(in *fhir.Resource, reference *fhir.Element) bool {
	kind := in.TargetType(reference)
	return kind == "Patient" || kind == "RelatedPerson"
}

// localRequest returns the Request on this server that a Reference names, by
// its literal or by an identifier that only one of the caller's Requests has.
func (x *transaction) localRequest(ctx context.Context, reference *fhir.Element) (fhir.Ref, bool, error) {
	if reference.Get("reference") != nil {
		ref, local := x.cmd.Base.Local(reference)
		if link := x.cmd.Base.Normal(reference.Get("reference").String()); !local && fhir.IsAbsolute(link) { // We may have a copy of it.
			_, elsewhere, _ := fhir.SplitLiteral(link)
			copies, err := x.tx.ReadAll(ctx, x.caller, x.tx.Mirror(x.caller, elsewhere.Type, link))
			if len(copies) == 0 {
				return ref, false, err
			}
			ref, local = copies[0].Ref, true
		}
		if local && ref.Type == "Task" {
			tasks, err := x.tx.ReadAll(ctx, x.caller, ref)
			return ref, len(tasks) > 0 && isActivity(tasks[0], nil), err
		}
		return ref, local && fhir.IsRequestType(ref.Type), nil
	}
	found, err := x.tx.Find(ctx, x.caller, search.Identifying(fhir.Identifiers(reference.Get("identifier"))...))
	if len(found) != 1 {
		return fhir.Ref{}, false, err
	}
	return found[0].Ref, true, err
}

// formatTime writes a time for people, in the site's zone.
func (x *transaction) formatTime(t time.Time) string {
	return t.In(x.tx.Zone()).Format("2 Jan 2006 15:04 MST")
}

func newRef(resourceType string) fhir.Ref { return fhir.Ref{Type: resourceType, ID: uuid.NewString()} }
