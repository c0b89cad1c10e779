package store

import (
	"context"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

func seesAll(viewer order.PartyID) bool { return viewer == order.Operator || viewer == order.Server }

// access is the two conditions under which a party reads a version of a
// resource. Every query for resources is built from them.
type access struct{ direct, granted string }

func (b *builder) access(viewer order.PartyID, row, version string) access {
	if seesAll(viewer) {
		return access{"TRUE", "FALSE"}
	}
	return access{
		direct: row + ".readers && " + b.bind([]order.PartyID{viewer, Everyone}) + "::text[]",
		granted: "EXISTS (SELECT FROM grants g WHERE g.party = " + b.bind(viewer) + " AND g.type = " + row + ".type AND g.key = " + row +
			".key AND (g.until_version IS NULL OR g.until_version >= " + version + "))",
	}
}

func (a access) either() string { return "(" + a.direct + " OR " + a.granted + ")" }

// attachment stands in for a party in the grant that only records that an
// order rests on a resource.
const attachment order.PartyID = "@order"

// Grant attaches resources to an order and lets the parties read them.
func (tx *Tx) Grant(id order.ID, parties []order.PartyID, records []*Record) {
	var holders []order.PartyID
	var types []string
	var keys []uuid.UUID
	for _, record := range records {
		for _, party := range append([]order.PartyID{attachment}, parties...) {
			if party == attachment || (party != record.Creator && !seesAll(party)) {
				holders, types, keys = append(holders, party), append(types, record.Ref.Type), append(keys, record.Key)
			}
		}
	}
	if len(keys) > 0 {
		tx.granting = true
		tx.queued.Queue(`INSERT INTO grants AS g (party, type, key, order_id)
			SELECT DISTINCT party, type, key, $4::uuid FROM unnest($1::text[], $2::text[], $3::uuid[]) n(party, type, key)
			ON CONFLICT (party, type, key, order_id) DO UPDATE SET until_version = NULL WHERE g.until_version IS NOT NULL
			RETURNING party, key, party <> $5 AND NOT EXISTS (
				SELECT FROM grants o WHERE o.party = g.party AND o.type = g.type AND o.key = g.key AND o.until_version IS NULL)`,
			holders, types, keys, id, attachment).Query(func(rows pgx.Rows) error {
			var s newGrant
			var first bool
			_, err := pgx.ForEachRow(rows, []any{&s.party, &s.key, &first}, func() error {
				if first {
					tx.newGrants = append(tx.newGrants, s)
				}
				return nil
			})
			return err
		})
	}
}

// FreezeGrants leaves a party with the versions that it reads through an order, and no
// later ones. It gets those of this transaction only if inclusive is set.
func (tx *Tx) FreezeGrants(id order.ID, party order.PartyID, inclusive bool) {
	keys, versions := []uuid.UUID{}, []int{}
	for key, version := range tx.found {
		if !inclusive {
			keys, versions = append(keys, key), append(versions, version)
		}
	}
	// Waits for anyone who is passing parts on to the party, so that the update sees those too.
	tx.queue(`SELECT FROM grants WHERE order_id = $1 AND party = $2 FOR UPDATE`, id, party)
	tx.queue(`UPDATE grants g SET until_version = coalesce(($4::integer[])[array_position($3::uuid[], g.key)], r.version) FROM resources r
		WHERE g.order_id = $1 AND g.party = $2 AND g.until_version IS NULL AND r.key = g.key`, id, party, keys, versions)
}

// ExtendFrozenGrants lets frozen parties read what this transaction wrote of a resource, if they had missed nothing before it.
func (tx *Tx) ExtendFrozenGrants(id order.ID, parties []order.PartyID, record *Record) {
	if found, written := tx.found[record.Key]; written && len(parties) > 0 {
		tx.queue(`UPDATE grants SET until_version = $5 WHERE order_id = $1 AND party = ANY ($2) AND key = $3 AND until_version = $4`,
			id, parties, record.Key, found, record.Version)
	}
}

// RevokeGrants takes away all that a party reads through an order.
func (tx *Tx) RevokeGrants(id order.ID, party order.PartyID) {
	tx.queue(`DELETE FROM grants WHERE order_id = $1 AND party = $2`, id, party)
}

// Detach takes resources off an order, and with that from all who read them through it.
func (tx *Tx) Detach(id order.ID, refs ...fhir.Ref) {
	if len(refs) > 0 {
		b := &builder{}
		tx.queue(`DELETE FROM grants WHERE order_id = `+b.bind(id)+` AND key = ANY (ARRAY(SELECT r.key FROM `+b.named(refs)+`))`, b.values()...)
	}
}

// Holders returns, for each order that a resource is attached to, the parties
// that still follow it there.
func (tx *Tx) Holders(ctx context.Context, record *Record) (map[order.ID][]order.PartyID, error) {
	holders := map[order.ID][]order.PartyID{}
	err := tx.ask(ctx, query{
		sql:  `SELECT order_id::text, party FROM grants WHERE key = $1 AND until_version IS NULL FOR SHARE`,
		args: []any{record.Key},
		each: func(row pgx.Rows) error {
			var id order.ID
			var party order.PartyID
			err := row.Scan(&id, &party)
			holders[id] = slices.DeleteFunc(append(holders[id], party), func(p order.PartyID) bool { return p == attachment })
			return err
		},
	})
	return holders, err
}

// Attachments returns the keys of the resources that are attached to an order.
func (tx *Tx) Attachments(ctx context.Context, id order.ID) ([]uuid.UUID, error) {
	return list(ctx, tx.Reader, pgx.RowTo[uuid.UUID], `SELECT key FROM grants WHERE order_id = $1 AND party = $2`, id, attachment)
}

// Attached reports whether any order rests on a resource. None can come to
// rest on it until the transaction ends.
func (tx *Tx) Attached(ctx context.Context, record *Record) (bool, error) {
	tx.queue(`SELECT FROM resources WHERE key = $1 FOR UPDATE`, record.Key)
	found, err := tx.one(ctx, `SELECT FROM grants WHERE key = $1 LIMIT 1`, []any{record.Key})
	return found || record.Order != "", err
}
