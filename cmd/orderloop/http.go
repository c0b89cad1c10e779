package main

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/api"
	"github.com/orderloop/orderloop/console"
	"github.com/orderloop/orderloop/internal/embedded/webui"
)

// routes returns all that this replica serves.
func (s *service) routes() (http.Handler, error) {
	config := api.Config{Commands: s.commands, Exchange: s.partners, Gate: s.gate, PublicURL: s.publicURL, Version: version()}
	if s.role == roleWorker {
		return api.Health(config), nil
	}
	conn, err := s.temporal.dial(s.running.TemporalAddress)
	if err != nil {
		return nil, err
	}
	s.undo.add(func() { _ = conn.Close() })
	public, _ := url.Parse(s.publicURL) // The flag has been checked.
	ui, err := webui.New(conn, s.temporal.namespace, public.EscapedPath()+"/temporal")
	if err != nil {
		return nil, err
	}
	router := api.New(config)
	console.Mount(router, console.Config{Commands: s.commands, Gate: s.gate, PublicURL: s.publicURL, TemporalUI: ui})
	return router, nil
}

func (s *service) serveHTTP(ctx context.Context, routes http.Handler) error {
	if s.listener == nil {
		<-ctx.Done()
		return nil
	}
	server := &http.Server{
		Handler: routes, ErrorLog: zap.NewStdLog(s.log),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 2 * time.Minute, IdleTimeout: 2 * time.Minute,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.commandTimeout+time.Second)
	defer cancel()
	if err := server.Shutdown(grace); errors.Is(err, context.DeadlineExceeded) {
		return server.Close()
	}
	return nil
}
