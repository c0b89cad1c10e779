package store

import (
	"cmp"
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/order"
)

// Contact is a contact of a party's, or a person's own.
type Contact struct {
	ID    uuid.UUID
	Party order.PartyID
	alert.Contact
	// Person is the name of the person whose own it is, if any.
	Person string
	Active bool
}

// Recipient names the contact for a timeline.
func (c Contact) Recipient() string { return cmp.Or(c.Person, c.Label()) }

// ContactID returns the id of a party's contact.
func (r Reader) ContactID(party order.PartyID, c alert.Contact) uuid.UUID {
	return r.StableID("contact", string(party), c.Address())
}

func (r Reader) contacts(ctx context.Context, where string, args ...any) ([]Contact, error) {
	return list(ctx, r, func(row pgx.CollectableRow) (c Contact, err error) {
		if err = row.Scan(&c.ID, &c.Party, &c.Email, &c.Format, &c.Active, &c.Alerts, &c.Person); err == nil && c.Format != "" {
			var link []byte
			link, err = r.key.Open([]byte(c.Email))
			c.Email, c.Webhook, c.AwaitsApproval = "", string(link), !c.Active
		}
		return c, err
	}, `SELECT id, party, address, format, active, choices, coalesce((SELECT name FROM people WHERE id = c.id), '')
		FROM contacts c WHERE `+where+` ORDER BY party, position`, args...)
}

// Contacts lists a party's contacts or the operator's, or with "" everybody's. It leaves out people's own.
func (r Reader) Contacts(ctx context.Context, party order.PartyID) ([]Contact, error) {
	return r.contacts(ctx, `$1 IN (party, '') AND NOT personal`, party)
}

// Contact returns a contact, or nil. A person's own has the person's id.
func (r Reader) Contact(ctx context.Context, id uuid.UUID) (*Contact, error) {
	all, err := r.contacts(ctx, `id = $1`, id)
	if len(all) == 0 || err != nil {
		return nil, err
	}
	return &all[0], nil
}

// SaveContacts replaces a party's contacts. One that stays keeps the alerts that it has not been sent.
// The urgent ones of a failing address that is removed go to those that have had none yet, as one of them is its correction.
func (tx *Tx) SaveContacts(party order.PartyID, contacts []alert.Contact) {
	kept := []uuid.UUID{}
	for i, c := range contacts {
		id, address := tx.ContactID(party, c), c.Email
		if kept = append(kept, id); c.Webhook != "" {
			address = tx.key.Seal(c.Webhook)
		}
		tx.queue(`INSERT INTO contacts VALUES ($1, $2, false, $3, $4, $5, coalesce($6::jsonb, '{}'), $7) ON CONFLICT (id) DO UPDATE
			SET (format, active, choices, position) = (excluded.format, excluded.active, excluded.choices, excluded.position)`,
			id, party, address, c.Format, !c.AwaitsApproval, c.Alerts, i)
	}
	tx.queue(`WITH gone AS (DELETE FROM contacts WHERE party = $1 AND NOT personal AND id <> ALL ($2) RETURNING id),
		closed AS (DELETE FROM channels WHERE id IN (SELECT id FROM gone) RETURNING id, failing_since),
		unsent AS (DELETE FROM alerts WHERE contact IN (SELECT id FROM gone) RETURNING *)
		INSERT INTO alerts (`+alertColumns+`)
		SELECT heir, kind, urgency, repeated, digest, order_id, task, created, $3 FROM unsent, (SELECT id FROM contacts
			WHERE id = ANY ($2) AND active AND NOT EXISTS (SELECT FROM channels WHERE id = contacts.id)) h(heir)
		WHERE NOT digest AND contact IN (SELECT id FROM closed WHERE failing_since IS NOT NULL)`, party, kept, tx.now)
}

// SaveChoices sets what a person is told of.
func (tx *Tx) SaveChoices(person uuid.UUID, choices alert.Choices) {
	tx.queue(`UPDATE contacts SET choices = coalesce($2::jsonb, '{}') WHERE id = $1 AND personal`, person, choices)
}

// unreachable is a condition on parties p: it has no server, no Subscription that works, and no contact or person whose address does.
const unreachable = `p.exchange ->> 'base' IS NULL
	AND NOT EXISTS (SELECT FROM channels WHERE party = p.id AND types IS NOT NULL AND NOT stopped AND coalesce(ends > now(), true))
	AND NOT EXISTS (SELECT FROM contacts k WHERE party = p.id AND active AND NOT EXISTS (SELECT FROM channels WHERE id = k.id AND stopped))`

// Unreachable lists the parties that learn of nothing unless somebody looks. It looks at one party, or with "" at all.
func (r Reader) Unreachable(ctx context.Context, party order.PartyID) ([]order.PartyID, error) {
	return list(ctx, r, pgx.RowTo[order.PartyID], `SELECT id FROM parties p WHERE $1 IN (id, '') AND `+unreachable+` ORDER BY id`, party)
}

// ContactLabel names the contact that a channel sends alerts to, or returns "" for a channel of another kind.
func (r Reader) ContactLabel(ctx context.Context, c *Channel) (string, error) {
	if c.Kind != Alerts {
		return "", nil
	}
	contact, err := r.Contact(ctx, c.ID)
	if contact == nil {
		return "", err
	}
	return contact.Label(), nil
}
