package telemetry

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// Metrics holds one replica's counts, and reads the site's from the database when it is scraped.
type Metrics struct {
	registry                 *prometheus.Registry
	requests                 *prometheus.CounterVec
	requestTime, commandTime *prometheus.HistogramVec
}

// Probes are how a scrape learns the state of things.
type Probes struct {
	Store    *store.Store
	Temporal func(context.Context) error
}

// NewMetrics returns the metrics of a process.
func NewMetrics(probes Probes) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), probes)
	add, buckets := promauto.With(m.registry), []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15}
	m.requests = add.NewCounterVec(prometheus.CounterOpts{Name: "orderloop_http_requests_total", Help: "Requests answered."}, []string{"method", "route", "status"})
	m.requestTime = add.NewHistogramVec(prometheus.HistogramOpts{
		Name: "orderloop_http_request_seconds", Help: "Time to answer a request.", Buckets: buckets,
	}, []string{"method", "route"})
	m.commandTime = add.NewHistogramVec(prometheus.HistogramOpts{
		Name: "orderloop_command_seconds", Help: "Time from a command's submission to its outcome, by its signal and by ok or the kind of refusal.", Buckets: buckets,
	}, []string{"signal", "outcome"})
	return m
}

// Handler serves them to Prometheus.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// AddSDK has the metrics include the Temporal SDK's.
func (m *Metrics) AddSDK(sdk *SDKMetrics) { m.registry.MustRegister(sdk) }

// Command counts a command. Its signal is empty if it needed no workflow.
func (m *Metrics) Command(signal order.Action, outcome string, took time.Duration) {
	if m != nil { // Only a server has any.
		m.commandTime.WithLabelValues(cmp.Or(string(signal), "none"), outcome).Observe(took.Seconds())
	}
}

func gauge(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("orderloop_"+name, help, labels, nil)
}

var (
	up         = gauge("service_up", "Whether this replica reaches a service.", "service")
	waiting    = gauge("orders_waiting", "Running clocks, by stage.", "stage")
	overdue    = gauge("orders_overdue", "Running clocks that are past their deadline, by stage.", "stage")
	pending    = gauge("owed_signals", "Signals that have not had their effect yet, by kind.", "kind")
	pendingAge = gauge("owed_signal_age_seconds", "Age of the oldest of them.", "kind")
	backlog    = gauge("delivery_backlog", "Events that Subscriptions have not been sent yet.")
	failures   = gauge("deliveries_failing", "Subscriptions and exchanges with partners that are failing.")
)

// Describe is for Prometheus.
func (Probes) Describe(to chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{up, waiting, overdue, pending, pendingAge, backlog, failures} {
		to <- d
	}
}

// Collect is for Prometheus. What cannot be read is left out, not given as 0.
func (p Probes) Collect(to chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Second)
	defer cancel()
	set := func(d *prometheus.Desc, value float64, labels ...string) {
		to <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	reached := func(err error) float64 {
		if err != nil {
			return 0
		}
		return 1
	}
	set(up, reached(p.Temporal(ctx)), "temporal")
	c, err := p.Store.Census(ctx)
	if set(up, reached(err), "database"); err != nil {
		return
	}
	for _, stage := range order.Stages {
		set(waiting, float64(c.Waiting[stage]), string(stage))
		set(overdue, float64(c.Overdue[stage]), string(stage))
	}
	for _, o := range c.Pending {
		set(pending, float64(o.Count), o.Kind)
		set(pendingAge, o.Oldest.Seconds(), o.Kind)
	}
	set(backlog, float64(c.Events))
	set(failures, float64(c.Failing))
}
