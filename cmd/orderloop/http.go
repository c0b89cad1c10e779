package main

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/orderloop/orderloop/api"
	"github.com/orderloop/orderloop/console"
)

// maxHeaders bounds a request's line and headers together. A longer search goes by POST.
const maxHeaders = 128 << 10

// routes returns all that this replica serves.
func (s *service) routes() (http.Handler, error) {
	config := api.Config{
		Commands: s.commands, Exchange: s.partners, Store: s.store, Policy: s.policy, Temporal: s.workflows, Log: s.log, Metrics: s.metrics,
		Timeout: s.commandTimeout, Gate: s.gate, Condition: &s.condition, PublicURL: s.publicURL, Version: version(),
	}
	if s.role == roleWorker {
		return api.Health(config), nil
	}
	ui, err := s.temporalUI()
	if err != nil {
		return nil, err
	}
	router := api.New(config)
	console.Mount(router, console.Config{
		Commands: s.commands, Store: s.store, Policy: s.policy, Temporal: s.workflows, Log: s.log,
		Gate: s.gate, PublicURL: s.publicURL, TemporalUI: ui, Exchange: s.partners, Alerts: s.alertSettings, Preview: s.preview,
	})
	return router, nil
}

// serveHTTP serves until the context ends. Then it says that it is not ready, goes
// on for as long as a load balancer needs to notice, and answers the requests that are under way.
func (s *service) serveHTTP(ctx context.Context, routes http.Handler) error {
	if s.listener == nil {
		<-ctx.Done()
		return nil
	}
	complaints, _ := zap.NewStdLogAt(s.log, zap.DebugLevel) // They are about clients' handshakes. The level is a valid one.
	server := &http.Server{
		Handler: s.listen.wrap(s.metrics.Wrap(s.log, s.gate.Guard.Wrap(routes))), ErrorLog: complaints, TLSConfig: s.tls,
		ReadHeaderTimeout: s.gate.Guard.Stall, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeaders,
	}
	failed := make(chan error, 1)
	go func() {
		if s.tls != nil {
			failed <- server.ServeTLS(s.listener, "", "")
		} else {
			failed <- server.Serve(s.listener)
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	s.condition.Draining.Store(true)
	server.SetKeepAlivesEnabled(false)
	time.Sleep(s.drain)
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.commandTimeout+time.Second)
	defer cancel()
	if err := server.Shutdown(grace); errors.Is(err, context.DeadlineExceeded) {
		return server.Close()
	}
	return nil
}
