// Package apitest is the language in which the tests talk to Orderloop: parties that make
// calls, synthetic resources, and partners' servers. Tests import it with a dot.
//
// The same calls work against the built binary (package e2e) and against a Site, which
// is the real API, console and PostgreSQL in the test's own process, without Temporal.
package apitest

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/orderloop/orderloop/internal/pgtest"
	"github.com/orderloop/orderloop/internal/seeded"
)

// SharedConfig is the configuration of the server that most tests share. Orders in its
// categories have deadlines of seconds, and others get the built-in ones.
const SharedConfig = `
timezone: Pacific/Auckland
policies:
  - name: hurried
    match: {category: hurried}
    deadlines:
      submit: &now [{after: 0s, do: remind}, {after: 0s, do: escalate}]
      assign: *now
      accept: *now
      select: *now
      start: *now
      complete: *now
      information: *now
      suspended: *now
      cancel-answer: *now
      close: *now
  - name: impatient
    match: {category: impatient}
    deadlines:
      accept: [{after: 1s, do: reassign}]
      complete: [{after: 0s, do: reassign}]
  - name: nagging
    match: {category: nagging}
    deadlines:
      accept: [{after: 0s, do: escalate, repeat: 1s}]
  - name: overseen
    match: {category: overseen}
    deadlines:
      accept: [{after: 0s, do: escalate, to: referral-office}]
      start: [{after: 0s, do: escalate, to: operator}]
      complete: [{after: 0s, do: escalate, to: never-registered}]
exchange:
  timeout: 3s
  settle: 1s
  events:
    new-order: [https://fhir.nhs.uk/CodeSystem/message-event|prescription-order, servicerequest-request, O21]
    order-update: [prescription-order-update, dispense-notification]
broker:
  - name: brokered
    match: {category: brokered}
`

// Main is the TestMain of a package whose tests use a Site. It also fails if a site has logged patient data or a fault of its own.
func Main(m *testing.M) {
	seeded.Rapid("25")
	code := m.Run()
	if shared != nil {
		shared.close()
		if err := shared.checkLog(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	pgtest.Stop()
	os.Exit(code)
}

var (
	shared     *Site
	openShared = sync.OnceValues(func() (_ *Site, err error) {
		shared, err = openSite(SharedConfig, func(*pgtest.Database) {})
		return shared, err
	})
)

// Shared returns the site that a package's tests share. Each registers parties of its own, and so sees nothing of the others.
func Shared() *Site { return Must(openShared()) }

// NewScene starts a parallel test on the shared site.
func NewScene(t *testing.T) *Scene {
	t.Helper()
	t.Parallel()
	return SceneAt(t, Shared())
}
