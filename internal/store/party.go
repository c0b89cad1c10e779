package store

import (
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// Party is an organisation with credentials.
type Party struct {
	ID          order.PartyID     `json:"id"`
	Name        string            `json:"name"`
	Identifiers []fhir.Identifier `json:"identifiers,omitempty"`
	// Endpoints holds the prefixes of the URLs that belong to the party.
	Endpoints []string `json:"endpoints,omitempty"`
	order.PartySettings
	Exchange *fhirclient.Settings `json:"exchange,omitempty"`
	// Contacts are stored apart, and Parties leaves them out. Nil, as opposed to empty, keeps those that there are.
	Contacts []alert.Contact `json:"contacts,omitzero"`
}

// SaveParty registers a party, or replaces what is known of it. Exchange settings
// that give no credentials keep those that there are, as long as the base stays.
func (tx *Tx) SaveParty(party Party) {
	var credentials *string
	if e := party.Exchange; e != nil && e.Auth != nil {
		data, _ := json.Marshal(e.Auth) //nolint:errchkjson,gosec // It holds only strings, and is sealed.
		shown := *e
		credentials, shown.Auth, party.Exchange = new(tx.key.Seal(string(data))), nil, &shown
	}
	tx.queue(`INSERT INTO parties AS p (id, name, endpoints, standing, exchange, credentials) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (id) DO UPDATE SET name = $2, endpoints = $3, standing = $4, exchange = $5,
		credentials = coalesce($6, CASE WHEN p.exchange -> 'base' = excluded.exchange -> 'base' THEN p.credentials END)`,
		party.ID, party.Name, append([]string{}, party.Endpoints...), party.PartySettings, party.Exchange, credentials)
	tx.queue(`DELETE FROM party_identifiers WHERE party = $1`, party.ID)
	for _, identifier := range party.Identifiers {
		tx.queue(`INSERT INTO party_identifiers (system, value, party) VALUES ($1, $2, $3)`, identifier.System, identifier.Value, party.ID)
	}
}

// Parties lists all parties, by id.
func (r Reader) Parties(ctx context.Context) ([]Party, error) {
	return list(ctx, r, func(row pgx.CollectableRow) (p Party, err error) {
		err = row.Scan(&p.ID, &p.Name, &p.Endpoints, &p.PartySettings, &p.Exchange, &p.Identifiers)
		return p, err
	}, `SELECT id, name, endpoints, standing, exchange, (
			SELECT json_agg(json_build_object('system', system, 'value', value) ORDER BY system, value)
			FROM party_identifiers WHERE party = id)
		FROM parties ORDER BY id`)
}

// PartySettings returns the settings of those of the parties that are registered.
func (r Reader) PartySettings(ctx context.Context, parties ...order.PartyID) (map[order.PartyID]order.PartySettings, error) {
	all := map[order.PartyID]order.PartySettings{}
	if len(parties) == 0 {
		return all, nil
	}
	err := r.ask(ctx, query{sql: `SELECT id, standing, coalesce(exchange, '{}') FROM parties WHERE id = ANY ($1)`, args: []any{parties}, each: func(row pgx.Rows) error {
		var id order.PartyID
		var own order.PartySettings
		var settings fhirclient.Settings
		err := row.Scan(&id, &own, &settings)
		own.HasServer, own.WorksRemotely, own.DefaultFulfiller = settings.Base != "", settings.Send != "", settings.For
		own.TakesMessages = settings.Send == fhirclient.ByMessage || settings.Report == fhirclient.ByMessage
		all[id] = own
		return err
	}})
	return all, err
}

// Exchange returns how we deal with a party's system, with its credentials.
func (r Reader) Exchange(ctx context.Context, party order.PartyID) (settings fhirclient.Settings, err error) {
	var credentials []byte
	_, err = r.one(ctx, `SELECT coalesce(exchange, '{}'), credentials FROM parties WHERE id = $1`, []any{party}, &settings, &credentials)
	if err == nil && credentials != nil {
		if credentials, err = r.key.Open(credentials); err == nil {
			err = json.Unmarshal(credentials, &settings.Auth)
		}
	}
	return settings, err
}

// Endpoints returns the URL prefixes that may be called for a party. For the operator those are every party's.
func (r Reader) Endpoints(ctx context.Context, party order.PartyID) (fhirclient.Endpoints, error) {
	return list(ctx, r, pgx.RowTo[string], `SELECT unnest(endpoints) FROM parties WHERE id = $1 OR $2`, party, party == order.Operator)
}

// IsParty reports whether a party is registered.
func (r Reader) IsParty(ctx context.Context, id order.PartyID) (bool, error) {
	if !fhir.ValidID(string(id)) {
		return false, nil
	}
	return r.one(ctx, `SELECT FROM parties WHERE id = $1`, []any{id})
}

// PartyKnownAs returns the party that is registered with one of the identifiers, or "".
func (r Reader) PartyKnownAs(ctx context.Context, identifiers ...fhir.Identifier) (order.PartyID, error) {
	for _, identifier := range identifiers {
		var party order.PartyID
		found, err := r.one(ctx, `SELECT party FROM party_identifiers WHERE system = $1 AND value = $2`,
			[]any{identifier.System, identifier.Value}, &party)
		if found || err != nil {
			return party, err
		}
	}
	return "", nil
}

// PartyName returns a party's name, or "".
func (r Reader) PartyName(ctx context.Context, id order.PartyID) (name string, err error) {
	_, err = r.one(ctx, `SELECT name FROM parties WHERE id = $1`, []any{id}, &name)
	return name, err
}
