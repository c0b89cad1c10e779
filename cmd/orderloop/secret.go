package main

import (
	"context"
	"crypto/rand"
	"fmt"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/vault"
)

const secretKeyFile = "secret.key"

func (f *databaseFlags) checkKey() error {
	if f.secretKey != "" && len(f.secretKey) < minTokenLength {
		return fmt.Errorf("--secret-key needs at least %d characters", minTokenLength)
	}
	return nil
}

// unlock opens the database's secrets with the site's key: the one given, or else the data folder's.
// A private database always has one. An existing one has none until it is given one.
func (f *databaseFlags) unlock(ctx context.Context, db *store.Store, log *zap.Logger) (err error) {
	key := f.secretKey
	if key == "" {
		if key, err = f.keyFromFile(ctx, db); err != nil {
			return err
		}
	}
	if key == "" {
		log.Warn("partners' secrets are only as safe as the database; set ORDERLOOP_SECRET_KEY on every replica")
	}
	return db.Unlock(ctx, vault.Key(key))
}

// keyFromFile writes the file before anything is sealed with it.
func (f *databaseFlags) keyFromFile(ctx context.Context, db *store.Store) (string, error) {
	sealed, err := db.Sealed(ctx)
	if err != nil || (!sealed && f.url != "") {
		return "", err
	}
	key, err := f.dir().ReadSecret(secretKeyFile)
	switch {
	case key != "" || err != nil:
		return key, err
	case sealed:
		return "", fmt.Errorf("this database's secrets are sealed; set ORDERLOOP_SECRET_KEY, or restore %s", f.dir().Path(secretKeyFile))
	}
	key = rand.Text() + rand.Text()
	return key, f.dir().WriteSecret(secretKeyFile, key)
}
