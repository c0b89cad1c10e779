package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/vault"
)

const privateDatabase = "orderloop"

// databaseFlags say where the database is, for every command that needs it.
type databaseFlags struct {
	data, url, config string
	secretKey         string
	postgresBin       string
	mirror, cache     string
	noDownload        bool
}

func (f *databaseFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.data, "data", ".orderloop", "folder for the private services' data and the operator's token")
	flags.StringVar(&f.url, "database-url", "", "URL of an existing PostgreSQL database (default: run a private one)")
	flags.StringVar(&f.secretKey, "secret-key", "", "seals partners' secrets in the database (default: secret.key in the data folder, or with --database-url none)")
	flags.StringVar(&f.config, "config", "", "YAML file of the site's settings")
	flags.StringVar(&f.postgresBin, "postgres-bin", "", "folder with initdb and postgres for the private database (default: search for one)")
	flags.BoolVar(&f.noDownload, "no-download", false, "never download PostgreSQL")
	flags.StringVar(&f.mirror, "postgres-mirror", "", "URL of a mirror of the PostgreSQL downloads")
	flags.StringVar(&f.cache, "postgres-cache", "", "folder for a downloaded PostgreSQL (default: in the user's cache)")
}

func (f *databaseFlags) dir() datadir.Dir { return datadir.Dir(f.data) }

// closers undoes what has been started, last first.
type closers []func()

func (c *closers) add(undo func()) { *c = append(*c, undo) }

func (c *closers) close() {
	for _, undo := range slices.Backward(*c) {
		undo()
	}
}

// privatePostgres is the data folder's own PostgreSQL, while it runs.
type privatePostgres struct {
	address, password, url string
	stopped                <-chan struct{}
}

// withStore runs an administrative command on the database: the one named, the
// one that a server is running in the data folder, or that folder's, started for the purpose.
func (f *databaseFlags) withStore(cmd *cobra.Command, work func(context.Context, *store.Store) error) error {
	return f.withBareStore(cmd, func(ctx context.Context, db *store.Store) error {
		if err := db.Migrate(ctx); err != nil {
			return err
		}
		if err := f.unlock(ctx, db, zap.NewNop()); err != nil {
			return err
		}
		return f.inOwnZone(ctx, db, work)
	})
}

// withExisting is withStore for a command that must neither make, migrate nor seal a database. Only a backup takes an older one.
func (f *databaseFlags) withExisting(cmd *cobra.Command, work func(context.Context, *store.Store) error) error {
	if _, err := os.Stat(f.dir().Path("postgres")); f.url == "" && err != nil {
		return fmt.Errorf("there is no database in %s; give --data or --database-url", f.data)
	}
	return f.withBareStore(cmd, func(ctx context.Context, db *store.Store) error {
		if err := db.CheckSchema(ctx, cmd.Name() == "backup"); err != nil {
			return err
		}
		key := f.secretKey
		if sealed, err := db.Sealed(ctx); err != nil || !sealed {
			key = ""
		} else if key == "" {
			if key, err = f.keyFromFile(ctx, db); err != nil {
				return err
			}
		}
		if err := db.Unlock(ctx, vault.Key(key)); err != nil {
			return err
		}
		return f.inOwnZone(ctx, db, work)
	})
}

// inOwnZone keeps a command that was given no configuration from taking the site's dates to be in another zone.
func (f *databaseFlags) inOwnZone(ctx context.Context, db *store.Store, work func(context.Context, *store.Store) error) error {
	if f.config == "" {
		if err := db.KeepZone(ctx); err != nil {
			return err
		}
	}
	return work(ctx, db)
}

func (f *databaseFlags) withBareStore(cmd *cobra.Command, work func(context.Context, *store.Store) error) error {
	ctx, url := cmd.Context(), f.url
	settings, err := config.Load(f.config)
	if err != nil {
		return err
	}
	if err := f.checkKey(); err != nil {
		return err
	}
	var undo closers
	defer undo.close()
	if url == "" {
		if url, err = f.privateURL(ctx, cmd.ErrOrStderr(), &undo); err != nil {
			return err
		}
	}
	db, err := store.Open(ctx, url, settings.Zone)
	if err != nil {
		return err
	}
	undo.add(db.Close)
	return work(ctx, db)
}

func (f *databaseFlags) privateURL(ctx context.Context, out io.Writer, undo *closers) (string, error) {
	unlock, err := f.dir().Lock()
	if errors.Is(err, datadir.ErrInUse) {
		running, err := f.dir().Running()
		if err != nil || running.DatabaseURL == "" {
			return "", fmt.Errorf("the server on %s is still starting, or its database is elsewhere; wait, or give --database-url", f.data)
		}
		return running.DatabaseURL, nil
	}
	if err != nil {
		return "", err
	}
	undo.add(unlock)
	server, err := f.startPrivate(ctx, out, undo)
	if err != nil {
		return "", err
	}
	return server.url, nil
}

func migrateCommand() *cobra.Command {
	var database databaseFlags
	cmd := &cobra.Command{
		Use: "migrate", Short: "Bring the database's schema and search index up to date, as serve does", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				err := db.Reindex(ctx)
				if err == nil {
					say(cmd.OutOrStdout(), "The database is up to date.")
				}
				return err
			})
		},
	}
	database.register(cmd.Flags())
	return cmd
}
