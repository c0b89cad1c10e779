package temporal

import (
	"context"
	"net/url"

	"github.com/jackc/pgx/v5"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/log"
	"go.temporal.io/server/common/persistence/sql/sqlplugin/postgresql"
	"go.temporal.io/server/tools/common/schema"
	"go.temporal.io/server/tools/sql"
)

type database struct {
	name, schema string
	connections  int
}

var (
	history    = database{"temporal", "postgresql/v12/temporal", 12}
	visibility = database{"temporal_visibility", "postgresql/v12/visibility", 4}
)

func (c Config) sql(d database) *config.SQL {
	return &config.SQL{
		PluginName: postgresql.PluginNamePGX, DatabaseName: d.name, ConnectAddr: c.PostgreSQL, ConnectProtocol: "tcp",
		User: c.User, Password: c.Password, MaxConns: d.connections, MaxIdleConns: d.connections,
	}
}

// migrate brings one database up to date. Temporal's set-up is not one
// transaction, so a database is marked once it is whole, and one without the
// mark, which has never held anything, is made afresh.
func (c Config) migrate(ctx context.Context, d database, logger log.Logger) error {
	const mark = "ready"
	target := url.URL{Scheme: "postgres", User: url.UserPassword(c.User, c.Password), Host: c.PostgreSQL, Path: "postgres", RawQuery: "sslmode=disable"}
	admin, err := pgx.Connect(ctx, target.String())
	if err != nil {
		return err
	}
	defer func() { _ = admin.Close(ctx) }()
	var whole bool
	if err := admin.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1 AND shobj_description(oid, 'pg_database') = $2)`,
		d.name, mark).Scan(&whole); err != nil {
		return err
	}
	if !whole {
		for _, statement := range []string{`DROP DATABASE IF EXISTS ` + d.name, `CREATE DATABASE ` + d.name} {
			if _, err := admin.Exec(ctx, statement); err != nil {
				return err
			}
		}
	}
	conn, err := sql.NewConnection(c.sql(d), logger)
	if err != nil {
		return err
	}
	defer conn.Close()
	if !whole {
		if err := schema.NewSetupSchemaTask(conn, &schema.SetupConfig{InitialVersion: "0.0"}, logger).Run(); err != nil {
			return err
		}
	}
	if err := schema.NewUpdateSchemaTask(conn, &schema.UpdateConfig{DBName: d.name, SchemaName: d.schema}, logger).Run(); err != nil || whole {
		return err
	}
	_, err = admin.Exec(ctx, `COMMENT ON DATABASE `+d.name+` IS '`+mark+`'`)
	return err
}
