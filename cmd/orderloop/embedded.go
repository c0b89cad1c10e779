//go:build !slim

package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/embedded/postgres"
	"github.com/orderloop/orderloop/internal/embedded/temporal"
	"github.com/orderloop/orderloop/internal/embedded/webui"
)

// The build tag slim leaves this file out, and with it the private services and Temporal's UI.

const passwordFile = "postgres.password"

// startPrivate runs the data folder's own PostgreSQL. The caller holds the folder.
func (f *databaseFlags) startPrivate(ctx context.Context, out io.Writer, undo *closers) (*privatePostgres, error) {
	dir := f.dir()
	password, err := dir.ReadSecret(passwordFile)
	if err == nil && password == "" {
		if _, absent := os.Stat(dir.Path("postgres/data")); absent == nil {
			return nil, fmt.Errorf("%s is missing, and the database beside it cannot be opened without it; restore it", dir.Path(passwordFile))
		}
		password = rand.Text()
		err = dir.WriteSecret(passwordFile, password)
	}
	if err != nil {
		return nil, err
	}
	log, err := dir.OpenLog("postgres.log")
	if err != nil {
		return nil, err
	}
	undo.add(func() { _ = log.Close() })
	binaries := postgres.Binaries{
		Search: postgres.Installed(), NoDownload: f.noDownload, Mirror: f.mirror, Cache: f.cache,
		Announce: func(message string) { say(out, "%s", message) },
	}
	if f.postgresBin != "" {
		binaries.Search = []string{f.postgresBin}
	}
	if f.cache == "" {
		binaries.Cache = postgres.DefaultCache()
	}
	server, err := postgres.Start(ctx, postgres.Config{Dir: dir.Path("postgres"), Password: password, Log: log, Binaries: binaries})
	if err != nil {
		return nil, err
	}
	undo.add(server.Stop)
	return &privatePostgres{server.Address, password, server.URL(privateDatabase), server.Done()}, server.EnsureDatabase(ctx, privateDatabase)
}

// startTemporal runs the private Temporal, and returns its address.
func (s *service) startTemporal(ctx context.Context) (string, error) {
	log, err := s.database.dir().OpenLog("temporal.log") // Open until the process ends: Temporal may still log after it has stopped.
	if err != nil {
		return "", err
	}
	engine, err := temporal.Start(ctx, temporal.Config{
		PostgreSQL: s.postgres.address, User: postgres.User, Password: s.postgres.password, Namespace: s.temporal.namespace, Log: log,
		SearchAttributes: command.AttributeTypes(),
	})
	if err != nil {
		return "", err
	}
	s.undo.add(func() { _ = engine.Stop() })
	return engine.Address, nil
}

func (s *service) temporalUI() (http.Handler, error) {
	conn, err := s.temporal.dial(s.running.TemporalAddress)
	if err != nil {
		return nil, err
	}
	s.undo.add(func() { _ = conn.Close() })
	public, _ := url.Parse(s.publicURL) // The flag has been checked.
	return webui.New(conn, s.temporal.namespace, public.EscapedPath()+"/temporal")
}
