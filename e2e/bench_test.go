package e2e

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var (
	benchRounds  = flag.Int("bench.rounds", 5, "how many turns each contestant gets")
	benchOpen    = flag.Int("bench.open", 20_000, "how many orders are left open")
	benchProfile = flag.String("bench.profile", "", "write the server's profiles to this folder")
)

func quantile[T float64 | time.Duration](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }

// benchScene is a server as it comes, apart from the rate limit, which two parties at full speed could reach.
func benchScene(b *testing.B) *Scene {
	config := filepath.Join(b.TempDir(), "config.yaml")
	require.NoError(b, os.WriteFile(config, []byte("limits: {rate: 100000}"), 0o600))
	s := SceneAt(b, private(b, b.TempDir(), "--config", config))
	s.PlacedBy(s.Party("clinic", "auto_complete", true))
	s.Clinic.Unchecked, s.Lab.Unchecked = true, true
	return s
}

// placeSample places an order with a coded service and an identifier of its own, and returns its Task's path.
func placeSample(s *Scene) string {
	answer := s.Clinic.Post("$fulfill", s.Request("performer", List{Ref(s.Lab.Org())}, "identifier", List{Identifier(Unique("order"))},
		"code", Coded("http://loinc.org", "57698-3"), "authoredOn", "2026-01-05T09:30:00Z"))
	require.Equal(s.T, http.StatusCreated, answer.Code, "%s", answer.Body)
	return string(taskURL.Find(answer.Body))
}

var taskURL = regexp.MustCompile(`Task/[0-9a-f-]{36}`)

// wholeOrder returns how long each action took.
func wholeOrder(s *Scene) (took []time.Duration) {
	task := placeSample(s)
	for _, action := range bareSteps {
		began := time.Now()
		answer := s.Lab.Post(task+"/$"+action, nil)
		took = append(took, time.Since(began))
		require.Equal(s.T, http.StatusOK, answer.Code, "%s", answer.Body)
	}
	return took
}

func profileOf(s *Scene, name, query string) {
	if *benchProfile != "" {
		Must(0, os.WriteFile(filepath.Join(*benchProfile, name+".pprof"), Must(s.Operator().Try(http.MethodGet, "/admin/profiles/"+name+query, nil)).Body, 0o600))
	}
}

// BenchmarkOrders has Orderloop and the two bare workflows take turns on one server.
// A turn ends when its workflows have closed. Each ratio is the median of those of the rounds.
func BenchmarkOrders(b *testing.B) {
	s := benchScene(b)
	floor, engine := newBare(b, serverOf(s)), Connect(b, strings.Replace(s.Server.Self().DatabaseURL, "/orderloop?", "/temporal?", 1))
	contestants := []func() []time.Duration{
		func() []time.Duration { return wholeOrder(s) }, func() []time.Duration { return floor.order(b.Context(), true) }, func() []time.Duration { return floor.order(b.Context(), false) },
	}
	turn := func(order func() []time.Duration, clients, orders int) (perSecond float64, step time.Duration) {
		var left atomic.Int64
		left.Store(int64(orders))
		began := time.Now()
		steps := Together(clients, func(int) (took []time.Duration) {
			for left.Add(-1) >= 0 {
				took = append(took, order()...)
			}
			return took
		})
		Until(b, "the workflows have closed", func() bool {
			return column[int](b, engine, `SELECT count(*) FROM current_executions WHERE status = 1`)[0] == 0
		})
		return float64(orders) / time.Since(began).Seconds(), quantile(slices.Concat(steps...), 0.5)
	}
	rounds := func(measure func(order func() []time.Duration) float64) (median [3]float64, ratio [3]float64) {
		var all, ratios [3][]float64
		for round := range *benchRounds {
			for i := range contestants {
				i = (i + round) % len(contestants) // Each follows each, and so pays for what Temporal does after a close.
				all[i] = append(all[i], measure(contestants[i]))
			}
			for i := range contestants {
				ratios[i] = append(ratios[i], all[0][round]/all[i][round])
			}
		}
		for i := range contestants {
			median[i], ratio[i] = quantile(all[i], 0.5), quantile(ratios[i], 0.5)
		}
		b.Logf("Orderloop %.1f, local %.1f, ordinary %.1f", all[0], all[1], all[2])
		return median, ratio
	}
	for _, order := range contestants {
		turn(order, 32, 100)
	}
	rate, faster := rounds(func(order func() []time.Duration) float64 { perSecond, _ := turn(order, 32, 320); return perSecond })
	step, slower := rounds(func(order func() []time.Duration) float64 { _, step := turn(order, 1, 40); return ms(step) })
	for unit, value := range map[string]float64{
		"ns/op": 0, "orders/s": rate[0], "orders/s-local": rate[1], "orders/s-ordinary": rate[2], "rate/local": faster[1], "rate/ordinary": faster[2],
		"ms/action": step[0], "ms/step-local": step[1], "action/local": slower[1],
	} {
		b.ReportMetric(value, unit)
	}
	if *benchProfile != "" {
		before := cpuSeconds(serverOf(s).cmd.Process.Pid)
		Together(2, func(i int) bool {
			if i == 0 {
				profileOf(s, "cpu", "?seconds=12")
			} else {
				turn(func() []time.Duration { return wholeOrder(s) }, 32, 600)
			}
			return true
		})
		b.Logf("our process: %.1f ms of CPU an order", (cpuSeconds(serverOf(s).cmd.Process.Pid)-before)*1000/600)
		b.Logf("bytes an order: %v", column[string](b, Connect(b, s.Server.Self().DatabaseURL),
			`SELECT datname || ' ' || pg_database_size(oid) / (SELECT count(*) FROM orders) FROM pg_database WHERE datname LIKE 'orderloop'`))
	}
}

// cpuSeconds is the processor time that a process has used, on Linux.
func cpuSeconds(pid int) float64 {
	stat, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/stat"))
	fields := strings.Fields(string(stat))
	if len(fields) < 17 { // It has just ended.
		return 0
	}
	return (Must(strconv.ParseFloat(fields[13], 64)) + Must(strconv.ParseFloat(fields[14], 64))) / 100
}

// BenchmarkOpenOrders compares a server that is idle with many open orders with the same one before it had any.
func BenchmarkOpenOrders(b *testing.B) {
	s := benchScene(b)
	pid, conn := serverOf(s).cmd.Process.Pid, Connect(b, s.Server.Self().DatabaseURL)
	idle := func() (ours, database float64) {
		const settle, window = 30 * time.Second, time.Minute
		time.Sleep(settle)
		backends := column[int](b, conn, `SELECT pid FROM pg_stat_activity`)
		before := map[int]float64{pid: cpuSeconds(pid)}
		for _, backend := range backends {
			before[backend] = cpuSeconds(backend)
		}
		time.Sleep(window)
		for _, backend := range backends {
			database += max(0, cpuSeconds(backend)-before[backend])
		}
		return 100 * (cpuSeconds(pid) - before[pid]) / window.Seconds(), 100 * database / window.Seconds()
	}
	ours, database := idle()
	var placed atomic.Int64
	Together(16, func(int) bool {
		for placed.Add(1) <= int64(*benchOpen) {
			placeSample(s)
		}
		return true
	})
	Until(b, "each workflow has begun", func() bool { return column[int](b, conn, `SELECT count(*) FROM orders WHERE owed`)[0] == 0 })
	oursAfter, databaseAfter := idle()
	profileOf(s, "heap", "")
	memory := func(name string) float64 {
		return Must(strconv.ParseFloat(string(regexp.MustCompile(name + `:\s+(\d+)`).FindSubmatch(ReadFile(b, fmt.Sprint("/proc/", pid, "/status")))[1]), 64)) / 1024
	}
	for unit, value := range map[string]float64{
		"ns/op": 0, "MiB": memory("VmRSS"), "MiB-peak": memory("VmHWM"), "%core-none": ours, "%core-open": oursAfter, "%core-db-none": database, "%core-db-open": databaseAfter,
	} {
		b.ReportMetric(value, unit)
	}
}
