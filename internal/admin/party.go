package admin

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// maxIdentifierLength keeps a party's identifier within what PostgreSQL can index.
const maxIdentifierLength = 1000

// AddParty registers a party, creates its Organization, and returns its token.
func AddParty(ctx context.Context, db *store.Store, base fhir.Base, party store.Party) (issued Issued, err error) {
	err = register(ctx, db, base, party, func(tx *store.Tx) (err error) {
		issued = issue(tx, store.Token{Party: party.ID})
		issued.Warnings, err = Warnings(ctx, tx.Reader, party.ID)
		return err
	})
	return issued, err
}

// AddPartyWithoutToken registers a party that may only ever have people.
func AddPartyWithoutToken(ctx context.Context, db *store.Store, base fhir.Base, party store.Party) error {
	return register(ctx, db, base, party, func(*store.Tx) error { return nil })
}

func register(ctx context.Context, db *store.Store, base fhir.Base, party store.Party, then func(*store.Tx) error) error {
	resource, err := organizationOf(&party)
	if err != nil {
		return err
	}
	return db.Write(ctx, func(tx *store.Tx) error {
		if err := checkFor(ctx, tx, party); err != nil {
			return err
		}
		record, err := freeOrganization(ctx, tx, party)
		if err != nil {
			return err
		}
		if !record.Exists() {
			tx.Put(record, resource.Clone(), base)
		}
		saveParty(tx, base, party)
		return then(tx)
	})
}

// UpdateParty replaces what is registered for a party. Whatever was failing for it is tried again.
func UpdateParty(ctx context.Context, db *store.Store, base fhir.Base, party store.Party) error {
	resource, err := organizationOf(&party)
	if err != nil {
		return err
	}
	return db.Write(ctx, func(tx *store.Tx) error {
		tx.LockPeople(party.ID)
		if registered, err := tx.IsParty(ctx, party.ID); !registered {
			return fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no party %s.", party.ID))
		}
		for _, id := range party.Identifiers {
			if other, err := tx.PartyKnownAs(ctx, id); (other != "" && other != party.ID) || err != nil {
				return fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "The party %s already has one of these identifiers.", other).At("identifiers"))
			}
		}
		record, err := tx.Lock(ctx, party.ID.Organization())
		if err != nil {
			return err
		}
		if err := checkFor(ctx, tx, party); err != nil {
			return err
		}
		if next := record.Resource.Clone().Set("name", resource.Get("name")).Set("identifier", resource.Get("identifier")); !record.Holds(next) {
			tx.Put(record, next, base)
		}
		saveParty(tx, base, party)
		tx.RetryAll(party.ID)
		return nil
	})
}

func checkFor(ctx context.Context, tx *store.Tx, party store.Party) error {
	if party.Exchange == nil || party.Exchange.For == "" {
		return nil
	}
	if registered, err := tx.IsParty(ctx, party.Exchange.For); !registered {
		return fhir.ErrorOr(err, fhir.Errorf(fhir.Invalid, "There is no party %s. Register it first.", party.Exchange.For).At("exchange.for"))
	}
	return nil
}

func saveParty(tx *store.Tx, base fhir.Base, party store.Party) {
	tx.SaveParty(party)
	if party.Contacts != nil {
		tx.SaveContacts(party.ID, party.Contacts)
	}
	if id := tx.StableID(string(store.TakeUp), string(party.ID)); party.Exchange != nil && party.Exchange.TakeUp != "" {
		tx.OpenChannel(id, store.TakeUp, party.ID, store.Spec{Base: base}, nil)
	} else {
		tx.CloseChannel(id)
	}
}

// organizationOf checks a party and returns its Organization.
func organizationOf(party *store.Party) (*fhir.Resource, error) {
	if !fhir.ValidID(string(party.ID)) || strings.Trim(string(party.ID), ".") == "" {
		return nil, fhir.Errorf(fhir.Invalid, "The id is %s; it must be 1 to 64 letters, digits, hyphens and dots.", fhir.Quote(string(party.ID))).At("id")
	}
	if strings.TrimSpace(party.Name) == "" {
		return nil, fhir.Errorf(fhir.Invalid, "A party needs a name.").At("name")
	}
	for _, endpoint := range party.Endpoints {
		if u, err := url.Parse(endpoint); err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" || u.User != nil {
			return nil, fhir.Errorf(fhir.Invalid, "The endpoint %s is not an http or https URL without credentials.", fhir.Quote(endpoint)).At("endpoints")
		}
	}
	if party.Exchange != nil {
		if err := party.Exchange.Check(party.Endpoints); err != nil {
			return nil, err
		}
	}
	if err := checkContacts(party.ID, party.Contacts); err != nil {
		return nil, err
	}
	resource := fhir.New("Organization").Set("active", fhir.Boolean(true)).Set("name", fhir.Text(party.Name))
	for i, id := range party.Identifiers {
		if id.System == "" || id.Value == "" || len(id.System)+len(id.Value) > maxIdentifierLength || slices.Contains(party.Identifiers[:i], id) {
			return nil, fhir.Errorf(fhir.Invalid, "Each identifier needs a system and a value, of %d bytes together at most, and is given once.",
				maxIdentifierLength).At("identifiers")
		}
		resource.Add("identifier", id.Element())
	}
	_, err := fhir.Check(resource)
	return resource, err
}

// freeOrganization returns the record for a new party's Organization: a new
// one, or the one that the operator has already put in the directory.
func freeOrganization(ctx context.Context, tx *store.Tx, party store.Party) (*store.Record, error) {
	if taken, err := tx.IsParty(ctx, party.ID); taken || err != nil {
		return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "There is already a party %s.", party.ID).At("id"))
	}
	if other, err := tx.PartyKnownAs(ctx, party.Identifiers...); other != "" || err != nil {
		return nil, fhir.ErrorOr(err, fhir.Errorf(fhir.Conflict, "The party %s already has one of these identifiers.", other).At("identifiers"))
	}
	ref := party.ID.Organization()
	record, err := tx.Lock(ctx, ref)
	switch {
	case err != nil:
		return nil, err
	case record == nil:
		record = store.NewRecord(ref, order.Operator)
	case record.Creator != order.Operator:
		return nil, fhir.Errorf(fhir.Conflict, "The party %s has created %s, so orders that name it mean something else. Choose another id.", record.Creator, ref).At("id")
	}
	record.Routes, record.Readers = true, []order.PartyID{order.Operator, store.Everyone}
	return record, nil
}
