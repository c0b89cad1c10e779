package telemetry

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.temporal.io/sdk/client"
)

// sdkBuckets reach from a local activity to a long poll.
var sdkBuckets = []float64{.005, .025, .1, .25, 1, 2.5, 10, 60}

// SDKMetrics collects the Temporal SDK's own metrics, under their usual names in Prometheus: a counter ends in _total, and
// a timer in _seconds. The SDK gives one name different tags at different times, which a vector of fixed labels
// cannot hold, so each series is a metric of its own. Their tags hold types and operations, and never a workflow's id.
type SDKMetrics struct {
	// series holds a prometheus.Collector for each seriesKey.
	series sync.Map
}

type seriesKey struct{ name, tags string }

// Handler returns what a Temporal client reports to.
func (m *SDKMetrics) Handler() client.MetricsHandler { return sdkHandler{metrics: m} }

// Describe is for Prometheus. It names nothing, because the series are not known beforehand.
func (*SDKMetrics) Describe(chan<- *prometheus.Desc) {}

// Collect is for Prometheus.
func (m *SDKMetrics) Collect(to chan<- prometheus.Metric) {
	for _, series := range m.series.Range {
		if collector, ok := series.(prometheus.Collector); ok {
			collector.Collect(to)
		}
	}
}

type sdkHandler struct {
	metrics *SDKMetrics
	tags    prometheus.Labels
	// key holds the tags as one text.
	key string
}

func (h sdkHandler) WithTags(tags map[string]string) client.MetricsHandler {
	all := make(prometheus.Labels, len(h.tags)+len(tags))
	maps.Copy(all, h.tags)
	maps.Copy(all, tags)
	var key strings.Builder
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if all[name] == "" { // To Prometheus, an empty label and none are the same series.
			delete(all, name)
			continue
		}
		for _, part := range []string{name, "\xff", all[name], "\xff"} {
			key.WriteString(part)
		}
	}
	return sdkHandler{h.metrics, all, key.String()}
}

func seriesOf[T prometheus.Collector](h sdkHandler, name string, create func(prometheus.Opts) T) T {
	key := seriesKey{name, h.key}
	known, ok := h.metrics.series.Load(key)
	if !ok {
		options := prometheus.Opts{Name: name, Help: "Reported by the Temporal SDK.", ConstLabels: h.tags}
		known, _ = h.metrics.series.LoadOrStore(key, create(options))
	}
	series, _ := known.(T) // A name's ending says which kind it is.
	return series
}

func (h sdkHandler) Counter(name string) client.MetricsCounter {
	return sdkCounter{seriesOf(h, strings.TrimSuffix(name, "_total")+"_total", func(o prometheus.Opts) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts(o))
	})}
}

func (h sdkHandler) Gauge(name string) client.MetricsGauge {
	return sdkGauge{seriesOf(h, name, func(o prometheus.Opts) prometheus.Gauge { return prometheus.NewGauge(prometheus.GaugeOpts(o)) })}
}

func (h sdkHandler) Timer(name string) client.MetricsTimer {
	return sdkTimer{seriesOf(h, name+"_seconds", func(o prometheus.Opts) prometheus.Histogram {
		return prometheus.NewHistogram(prometheus.HistogramOpts{Name: o.Name, Help: o.Help, ConstLabels: o.ConstLabels, Buckets: sdkBuckets})
	})}
}

type (
	sdkCounter struct{ counter prometheus.Counter }
	sdkGauge   struct{ gauge prometheus.Gauge }
	sdkTimer   struct{ histogram prometheus.Histogram }
)

func (c sdkCounter) Inc(by int64)            { c.counter.Add(float64(by)) }
func (g sdkGauge) Update(value float64)      { g.gauge.Set(value) }
func (t sdkTimer) Record(took time.Duration) { t.histogram.Observe(took.Seconds()) }
