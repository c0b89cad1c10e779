package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"go.temporal.io/sdk/client"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/sync/errgroup"

	"github.com/orderloop/orderloop/api"
	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/datadir"
	"github.com/orderloop/orderloop/internal/demo"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/ratelimit"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/telemetry"
	"github.com/orderloop/orderloop/worker"
)

// service is one process of serve.
type service struct {
	*serveFlags
	out        io.Writer
	log        *zap.Logger
	undo       closers
	listener   net.Listener
	running    datadir.Running
	tls        *tls.Config
	condition  api.Condition
	postgres   *privatePostgres
	store      *store.Store
	policy     *policy.Policy
	workflows  *command.Temporal
	metrics    *telemetry.Metrics
	sdkMetrics telemetry.SDKMetrics
	commands   *command.Service
	partners   *exchange.Service
	gate       identity.Gate

	alertSettings config.Alerts
	alerts        *alerter.Service
	preview       *alerter.Preview
}

func (f *serveFlags) serve(ctx context.Context, stdout, stderr io.Writer) error {
	level, _ := zapcore.ParseLevel(f.logLevel)
	encoder := zap.NewProductionEncoderConfig()
	encoder.EncodeTime, encoder.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	core := zapcore.NewCore(zapcore.NewJSONEncoder(encoder), zapcore.Lock(zapcore.AddSync(stderr)), level)
	s := &service{serveFlags: f, out: stdout, log: zap.New(core)}
	defer s.undo.close()
	err := s.start(ctx)
	if err == nil {
		err = s.run(ctx)
	}
	if ctx.Err() != nil { // Being asked to stop is no failure, whatever it cut short.
		return nil
	}
	return err
}

func (s *service) start(ctx context.Context) error {
	settings, err := config.Load(s.database.config)
	if err != nil {
		return err
	}
	for _, warning := range settings.Policy.Warnings() {
		s.log.Warn(warning)
	}
	if err := errors.Join(s.database.checkKey(), s.checkSMTP(settings.Alerts.SMTP)); err != nil {
		return err
	}
	if s.private() {
		unlock, err := s.database.dir().Lock()
		if err != nil {
			return err
		}
		s.undo.add(unlock)
	}
	if err := s.bind(ctx); err != nil {
		return err
	}
	databaseURL := s.database.url
	if s.running.TemporalAddress = s.temporal.address; s.private() {
		if err := s.startPrivate(ctx); err != nil {
			return err
		}
	}
	if databaseURL == "" {
		databaseURL = s.postgres.url
		s.running.DatabaseURL = databaseURL
	}
	temporalClient, err := s.temporal.connect(s.running.TemporalAddress, s.log, s.sdkMetrics.Handler())
	if err != nil {
		return err
	}
	s.undo.add(temporalClient.Close)
	db, err := store.Open(ctx, databaseURL, settings.Zone)
	if err != nil {
		return err
	}
	s.undo.add(db.Close)
	s.wire(db, temporalClient, settings)
	if s.gate = (identity.Gate{Store: db, Guard: ratelimit.New(settings.Limits), Idle: settings.SessionIdle}); settings.OIDC != nil {
		s.gate.Issuer = identity.NewIssuer(*settings.OIDC, s.clientSecret, s.log)
	}
	if err := s.trace(ctx); err != nil {
		return err
	}
	if err := db.Migrate(ctx); err != nil {
		return err
	}
	if err := s.database.unlock(ctx, db, s.log); err != nil {
		return err
	}
	if err := db.Reindex(ctx); err != nil {
		return fmt.Errorf("rebuild the search index: %w", err)
	}
	if s.role != roleWorker {
		if err := db.SetSiteURL(ctx, s.siteURL()); err != nil {
			return err
		}
	}
	s.workflows.FindSearchAttributes(ctx)
	return s.ensureOperator(ctx)
}

// wire makes the services that the API and the worker share.
func (s *service) wire(db *store.Store, temporal client.Client, settings config.Config) {
	s.store, s.policy = db, settings.Policy
	s.workflows = &command.Temporal{
		Client: temporal, Namespace: s.temporal.namespace, TaskQueue: s.temporal.taskQueue, Store: db, PublicURL: s.publicURL,
	}
	s.metrics = telemetry.NewMetrics(telemetry.Probes{Store: db, Temporal: s.workflows.Ping})
	s.metrics.AddSDK(&s.sdkMetrics)
	s.commands = command.New(command.Config{
		Store: db, Policy: s.policy, Workflows: s.workflows, Timeout: s.commandTimeout, Log: s.log, Metrics: s.metrics,
	})
	s.partners = &exchange.Service{
		Commands: s.commands, Store: db, Policy: s.policy, Log: s.log, Exchange: settings.Exchange, Fallback: fhir.Base(s.running.URL + "/fhir"),
	}
	if s.publicURL != "" {
		s.partners.Base = fhir.Base(s.publicURL + "/fhir")
	}
	s.wireAlerts(settings.Alerts)
}

// bind takes the address first, so that one in use is reported before anything is started.
func (s *service) bind(ctx context.Context) (err error) {
	if s.tls, err = s.listen.tlsConfig(s.log); err != nil || s.listen.address == "" {
		return err
	}
	if s.listener, s.running.URL, err = s.listen.bind(ctx); err == nil {
		s.undo.add(func() { _ = s.listener.Close() })
	}
	return err
}

func (s *service) startPrivate(ctx context.Context) (err error) {
	say(s.out, "Starting the private services in %s ...", s.database.data)
	if s.postgres, err = s.database.startPrivate(ctx, s.out, &s.undo); err == nil && s.temporal.address == "" {
		s.running.TemporalAddress, err = s.startTemporal(ctx)
	}
	return err
}

func (s *service) trace(ctx context.Context) error {
	if s.otlp == "" {
		return nil
	}
	stop, err := telemetry.Export(ctx, s.otlp, version(), s.log)
	if err != nil {
		return fmt.Errorf("--otlp-endpoint: %w", err)
	}
	s.undo.add(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
		defer cancel()
		_ = stop(ctx)
	})
	return nil
}

// run works until it is asked to stop or a part fails. The API stops first, so
// that the worker can still answer the requests that are under way.
func (s *service) run(ctx context.Context) error {
	routes, err := s.routes()
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	working, stopWorking := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWorking()
	group.Go(func() error { s.commands.WakeChannels(working); return nil })
	group.Go(func() error { s.workflows.WatchSearchAttributes(working); return nil })
	if s.role != roleWorker {
		group.Go(func() error { s.commands.Listen(working); return nil })
	}
	if s.role != roleAPI {
		w := &worker.Worker{Commands: s.commands, Exchange: s.partners, Alerter: s.alerts, Store: s.store, Temporal: s.workflows, Log: s.log}
		group.Go(func() error { return w.Run(working, s.condition.Working.Store) })
	}
	if s.postgres != nil {
		group.Go(func() error {
			select {
			case <-s.postgres.stopped:
				return fmt.Errorf("the private PostgreSQL has stopped; see %s", s.database.dir().Path("postgres.log"))
			case <-ctx.Done():
				return nil
			}
		})
	}
	group.Go(func() error {
		defer stopWorking()
		if s.demo {
			if err := demo.Add(ctx, routes, s.store, fhir.Base(s.running.URL+"/fhir"), s.database.dir()); err != nil {
				return fmt.Errorf("add the demo's samples: %w", err)
			}
		}
		if s.private() {
			if err := s.database.dir().SetRunning(s.running); err != nil {
				return err
			}
		}
		if err := s.greet(ctx); err != nil {
			return err
		}
		return s.serveHTTP(ctx, routes)
	})
	return group.Wait()
}
