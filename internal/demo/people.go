package demo

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// staff holds the first names of each sample party's people. The first is its administrator.
var staff = map[order.PartyID][]string{Clinic: {"Robin", "Kai"}, Lab: {"Sam", "Noor"}}

func personID(db *store.Store, party order.PartyID, name string) uuid.UUID {
	return db.StableID("demo person", string(party), name)
}

// Administrator returns the id of a sample party's administrator.
func Administrator(db *store.Store, party order.PartyID) uuid.UUID {
	return personID(db, party, staff[party][0])
}

// AddPeople gives the sample parties synthetic people, and each a contact, unless it has some. The
// domain of their addresses cannot exist. It comes after the orders, so that their history alerts nobody.
func AddPeople(ctx context.Context, db *store.Store) error {
	return db.Write(ctx, func(tx *store.Tx) error {
		for party := range names {
			people, errPeople := tx.People(ctx, party)
			contacts, errContacts := tx.Contacts(ctx, party)
			if err := cmp.Or(errPeople, errContacts); err != nil {
				return err
			}
			domain := "@" + string(party) + ".invalid"
			if len(people)+len(contacts) == 0 {
				tx.SaveContacts(party, []alert.Contact{{Email: "desk" + domain}})
			}
			for i, name := range staff[party] {
				p := store.Person{ID: personID(db, party, name), Party: party, Name: name + " Synthetic", Email: strings.ToLower(name) + domain, Role: store.Staff}
				if i == 0 {
					p.Role = store.Administrator
				}
				if !slices.ContainsFunc(people, func(known store.Person) bool { return known.ID == p.ID || known.Email == p.Email }) {
					tx.SavePerson(p)
				}
			}
		}
		return nil
	})
}
