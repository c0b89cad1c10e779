package query

import (
	"context"
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// Library holds some results with all of their parts, so that they can be read with no further query.
type Library struct {
	result.Collector
	// Missing lists the parts that a result named, and that are not there.
	Missing []fhir.Ref

	read    func(context.Context, []fhir.Ref) ([]*store.Record, error)
	copyOf  func(link string) (ref fhir.Ref, expected bool)
	records map[fhir.Ref]*store.Record
	holders map[*fhir.Resource]*store.Record
}

// NewLibrary starts a Library that gets its resources from read. CopyOf may be nil. It names our copy of
// what a URL on another server names, and says whether such a copy is going to be made.
func NewLibrary(read func(context.Context, []fhir.Ref) ([]*store.Record, error), copyOf func(link string) (fhir.Ref, bool)) *Library {
	l := &Library{read: read, copyOf: copyOf, records: map[fhir.Ref]*store.Record{}, holders: map[*fhir.Resource]*store.Record{}}
	l.Find = l.find
	return l
}

// Add takes in records that have been read already. Load then gets their parts.
func (l *Library) Add(records ...*store.Record) (parts []fhir.Ref) {
	for _, record := range records {
		l.records[record.Ref], l.holders[record.Resource] = record, record
		for _, link := range result.Links(record.Resource) {
			parts = append(parts, record.Locals(link)...)
		}
	}
	return parts
}

// Load reads resources and their parts, with one query for each level.
func (l *Library) Load(ctx context.Context, refs ...fhir.Ref) error {
	for len(refs) > 0 {
		refs = slices.DeleteFunc(slices.Clone(refs), func(ref fhir.Ref) bool {
			_, tried := l.records[ref]
			if !tried {
				l.records[ref] = nil
			}
			return tried || !result.CanBePart(ref.Type)
		})
		records, err := l.read(ctx, refs)
		if err != nil {
			return err
		}
		refs = l.Add(records...)
	}
	return nil
}

// Record returns the record of a resource that has been loaded, or nil.
func (l *Library) Record(ref fhir.Ref) *store.Record { return l.records[ref] }

// Holder returns the record of the stored resource that a part is, or is inside of.
func (l *Library) Holder(part result.Part) *store.Record { return l.holders[part.Holder] }

// Resolve returns the resource here that a link in a stored resource stands for, and whether it should be here.
func (l *Library) Resolve(from *store.Record, link string) (ref fhir.Ref, expected bool) {
	if refs := from.Locals(link); len(refs) > 0 {
		return refs[0], result.CanBePart(refs[0].Type)
	}
	if from.Ref.Type == "Task" && l.copyOf != nil {
		return l.copyOf(link)
	}
	return fhir.Ref{}, false
}

func (l *Library) find(from *fhir.Resource, link string) (*fhir.Resource, bool) {
	ref, expected := l.Resolve(l.holders[from], link)
	if record := l.records[ref]; record != nil {
		return record.Resource, true
	}
	if expected {
		l.Missing = append(l.Missing, ref)
	}
	return nil, expected
}
