package apitest

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/orderloop/orderloop/api"
	"github.com/orderloop/orderloop/console"
	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/pgtest"
	"github.com/orderloop/orderloop/internal/ratelimit"
	"github.com/orderloop/orderloop/internal/telemetry"
)

// Site is an Orderloop in the test's own process, on a database of its own.
type Site struct {
	*Server
	DB       *pgtest.Database
	Exchange *exchange.Service
	Alerter  *alerter.Service

	workflows *workflows
	http      *httptest.Server
	log       *observer.ObservedLogs
	// now is the time at which the clock stands, once it has been stopped.
	now time.Time
}

// NewSite starts a site with the given configuration, until the test ends.
func NewSite(t testing.TB, configuration string) *Site {
	t.Helper()
	return newSite(t, configuration, func(*pgtest.Database) {})
}

// NewRecordedSite is NewSite with a record of every statement that the site runs.
func NewRecordedSite(t testing.TB, configuration string) (s *Site, statements *pgtest.Recorder) {
	t.Helper()
	s = newSite(t, configuration, func(db *pgtest.Database) { statements = db.Recorded(t) })
	return s, statements
}

func newSite(t testing.TB, configuration string, prepare func(*pgtest.Database)) *Site {
	t.Helper()
	s, err := openSite(configuration, prepare)
	require.NoError(t, err)
	t.Cleanup(func() {
		s.close()
		require.NoError(t, s.checkLog())
	})
	return s
}

func openSite(configuration string, prepare func(*pgtest.Database)) (*Site, error) {
	settings, err := config.Parse([]byte(configuration))
	if err != nil {
		return nil, err
	}
	db, err := pgtest.New(context.Background(), settings.Zone)
	if err != nil {
		return nil, err
	}
	prepare(db)
	operator, err := admin.AddToken(context.Background(), db.Store, order.Operator, admin.TokenRequest{})
	if err != nil {
		return nil, err
	}
	core, logged := observer.New(zap.DebugLevel)
	s, log := &Site{DB: db, workflows: newWorkflows(), log: logged}, zap.New(core)
	metrics := telemetry.NewMetrics(telemetry.Probes{Store: db.Store, Temporal: func(context.Context) error { return errors.ErrUnsupported }})
	commands := command.New(command.Config{
		Store: db.Store, Policy: settings.Policy, Workflows: s.workflows, Timeout: Timeout, Log: log, Metrics: metrics,
	})
	s.Exchange = &exchange.Service{Commands: commands, Store: db.Store, Policy: settings.Policy, Log: log, Exchange: settings.Exchange}
	s.Alerter = &alerter.Service{Store: db.Store, Log: log, DigestAt: settings.Alerts.DigestAt}
	if settings.Alerts.SMTP != nil {
		s.Alerter.Mailer = alerter.SMTP{SMTP: *settings.Alerts.SMTP}
	}
	gate := identity.Gate{Store: db.Store, Guard: ratelimit.New(settings.Limits), Idle: settings.SessionIdle}
	if settings.OIDC != nil {
		gate.Issuer = identity.NewIssuer(*settings.OIDC, "", log)
	}
	temporal := &command.Temporal{Client: noHistory{}}
	router := api.New(api.Config{
		Commands: commands, Exchange: s.Exchange, Store: db.Store, Policy: settings.Policy, Temporal: temporal, Log: log,
		Metrics: metrics, Timeout: Timeout, Gate: gate, Condition: &api.Condition{},
	})
	console.Mount(router, console.Config{
		Commands: commands, Store: db.Store, Policy: settings.Policy, Temporal: temporal, Log: log, Gate: gate,
		Exchange: s.Exchange, Alerts: settings.Alerts,
	})
	s.http = httptest.NewServer(metrics.Wrap(log, gate.Guard.Wrap(router)))
	s.Server = &Server{URL: s.http.URL, DatabaseURL: db.URL, OperatorToken: operator.Secret}
	s.Exchange.Fallback = fhir.Base(s.URL + "/fhir")
	s.Alerter.PublicURL = s.URL
	s.workflows.start(commands, s.Exchange, s.Alerter, log)
	return s, nil
}

func (s *Site) close() {
	s.workflows.stop()
	s.http.Close()
	s.DB.Close()
}

func (s *Site) checkLog() error {
	for _, entry := range s.log.All() {
		if line := fmt.Sprint(entry.Message, entry.ContextMap()); strings.Contains(line, Secret) || entry.Level >= zap.ErrorLevel {
			return errors.New("the site logged patient data, or a fault of its own: " + line)
		}
	}
	return nil
}

// StopClock has the site's time stand still, from now on, until Advance moves it.
func (s *Site) StopClock(t Tester, at time.Time) {
	t.Helper()
	s.workflows.stopTimers()
	s.now = at
	require.NoError(t, s.DB.SetClock(context.Background(), at))
}

// StopChannels leaves the running of sync cycles to the test.
func (s *Site) StopChannels() {
	s.workflows.mu.Lock()
	defer s.workflows.mu.Unlock()
	s.workflows.byHand = true
}

// Advance moves a stopped clock on, and takes each step of a deadline at its own time.
func (s *Site) Advance(t Tester, by time.Duration) {
	t.Helper()
	for end := s.now.Add(by); ; {
		id, step := s.workflows.soonest()
		if id == "" || step.At.After(end) {
			s.StopClock(t, end)
			s.workflows.everySecond()
			return
		}
		if step.At.After(s.now) {
			s.StopClock(t, step.At)
		}
		s.workflows.takeStep(id, step)
	}
}

// noHistory stands in for Temporal where the console asks it for an order's history.
type noHistory struct{ client.Client }

func (noHistory) DescribeWorkflowExecution(context.Context, string, string) (*workflowservice.DescribeWorkflowExecutionResponse, error) {
	return nil, serviceerror.NewNotFound("there is no Temporal in this process")
}
