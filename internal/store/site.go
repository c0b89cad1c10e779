package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/orderloop/orderloop/internal/order"
)

// UnapprovedServices counts, for each party, the services in use that it has entered and the operator has not approved.
func (r Reader) UnapprovedServices(ctx context.Context) (map[order.PartyID]int, error) {
	counts := map[order.PartyID]int{}
	err := r.ask(ctx, query{sql: `SELECT creator, count(*) FROM resources r, LATERAL (SELECT body::jsonb FROM resource_versions v
			WHERE v.key = r.key AND v.version = r.version OFFSET 0) v
		WHERE type = 'HealthcareService' AND NOT routes AND NOT deleted AND NOT body @> '{"active": false}'
			AND body -> 'providedBy' ->> 'reference' = 'Organization/' || creator GROUP BY creator`, each: func(row pgx.Rows) error {
		var party order.PartyID
		var count int
		err := row.Scan(&party, &count)
		counts[party] = count
		return err
	}})
	return counts, err
}

// SetSiteURL records where browsers reach the site, for the links that workers and commands make.
func (s *Store) SetSiteURL(ctx context.Context, root string) error {
	return s.exec(ctx, `INSERT INTO settings VALUES ('url', $1) ON CONFLICT (name) DO UPDATE SET value = $1`, root)
}

// SiteURL returns what SetSiteURL was last given, or "".
func (r Reader) SiteURL(ctx context.Context) (root string, err error) {
	_, err = r.one(ctx, `SELECT value FROM settings WHERE name = 'url'`, nil, &root)
	return root, err
}

// IsEmpty reports whether the site has neither a party nor a person.
func (r Reader) IsEmpty(ctx context.Context) (empty bool, err error) {
	_, err = r.one(ctx, `SELECT NOT EXISTS (SELECT FROM parties) AND NOT EXISTS (SELECT FROM people)`, nil, &empty)
	return empty, err
}
