//go:build slim

package main

import (
	"context"
	"errors"
	"io"
	"net/http"
)

var errSlim = errors.New("this build has no private PostgreSQL or Temporal; give --database-url and --temporal-address")

func (*databaseFlags) startPrivate(context.Context, io.Writer, *closers) (*privatePostgres, error) {
	return nil, errSlim
}

func (*service) startTemporal(context.Context) (string, error) { return "", errSlim }

func (*service) temporalUI() (http.Handler, error) { return nil, nil }
