package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/backup"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/vault"
)

func progressOf(cmd *cobra.Command) backup.Progress {
	return func(table string, bytes int64) {
		if bytes < 1<<20 {
			say(cmd.ErrOrStderr(), "  %s", table)
		} else {
			say(cmd.ErrOrStderr(), "  %s, %d MiB so far", table, bytes>>20)
		}
	}
}

func describe(m backup.Manifest) string {
	rows := map[string]int64{}
	for _, t := range m.Tables {
		rows[t.Name] = t.Rows
	}
	return fmt.Sprintf("%d orders and %d resources, as of %s", rows["orders"], rows["resources"], m.Taken.Format(time.RFC3339))
}

func backupCommand() *cobra.Command {
	var database databaseFlags
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Write the whole database to a file, while the server runs or not", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.withExisting(cmd, func(ctx context.Context, db *store.Store) (err error) {
				key := ""
				if database.secretKey == "" {
					if key, err = database.keyFromFile(ctx, db); err != nil {
						return err
					}
				}
				if err := db.Audit(ctx, "", eventOf(cmd)); err != nil {
					return err
				}
				m, err := backup.Write(ctx, db, args[0], vault.Key(key), progressOf(cmd))
				if err == nil {
					say(cmd.OutOrStdout(), "%s holds %s. It is patient data, and is not encrypted.", args[0], describe(m))
				}
				return err
			})
		},
	}
	database.register(cmd.Flags())
	return cmd
}

func restoreCommand() *cobra.Command {
	var database databaseFlags
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Fill a new database or data folder from a backup", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := backup.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }()
			if database.url == "" {
				unlock, err := database.dir().Lock()
				if errors.Is(err, datadir.ErrInUse) {
					return errors.New("a server is running in this data folder; restore into a new one")
				} else if err != nil {
					return err
				}
				unlock()
			}
			return database.withBareStore(cmd, func(ctx context.Context, db *store.Store) error { return database.restore(ctx, cmd, db, file) })
		},
	}
	database.register(cmd.Flags())
	return cmd
}

func (f *databaseFlags) restore(ctx context.Context, cmd *cobra.Command, db *store.Store, file *backup.File) error {
	key := cmp.Or(file.Key, vault.Key(f.secretKey))
	if err := file.Restore(ctx, db, progressOf(cmd), func(stored []byte) error {
		if _, err := key.Open(stored); err != nil {
			return errors.New("the backup's secrets are sealed; set ORDERLOOP_SECRET_KEY to the key that its server had")
		}
		if file.Key == "" || f.secretKey != "" {
			return nil
		}
		if have, err := f.dir().ReadSecret(secretKeyFile); err != nil || (f.url != "" && have != "" && have != string(file.Key)) {
			return cmp.Or(err, fmt.Errorf("%s is another database's; give another --data for the backup's key, or ORDERLOOP_SECRET_KEY", f.dir().Path(secretKeyFile)))
		}
		say(cmd.OutOrStdout(), "The key to its secrets is in %s. Every replica needs it: that file, or its content as ORDERLOOP_SECRET_KEY.", f.dir().Path(secretKeyFile))
		return f.dir().WriteSecret(secretKeyFile, string(file.Key))
	}); err != nil {
		return fmt.Errorf("nothing was restored: %w", err)
	}
	if err := db.Migrate(ctx); err != nil {
		return err
	}
	if err := db.Unlock(ctx, key); err != nil {
		return err
	}
	if f.secretKey != "" {
		if err := db.Reseal(ctx, vault.Key(f.secretKey)); err != nil {
			return err
		}
	}
	say(cmd.OutOrStdout(), "Restored %s. Open orders resume when a worker starts.", describe(file.Manifest))
	return db.Audit(ctx, "", eventOf(cmd))
}
