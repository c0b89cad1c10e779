package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var (
	chaosOrders = flag.Int("chaos.orders", 120, "how many orders the chaos test places")
	chaosKills  = flag.Int("chaos.kills", 1, "how often it kills each kind of process")
	chaosSeed   = flag.Uint64("chaos.seed", 1, "decides each order's story, and the order of the kills")
)

// built compiles a program of this module beside the main binary.
func built(t testing.TB, name, pkg string, flags ...string) string {
	path := filepath.Join(filepath.Dir(binary), name)
	output, err := exec.CommandContext(t.Context(), "go", slices.Concat([]string{"build", "-ldflags=-s -w", "-o", path}, flags, []string{pkg})...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return path
}

// fixedPort is below those that the system hands out, so that nothing takes it while its process is down.
func fixedPort(t *testing.T) string {
	for {
		port := Itoa(20000 + rand.IntN(10000)) //nolint:gosec // Any will do.
		if listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:"+port); err == nil {
			require.NoError(t, listener.Close())
			return port
		}
	}
}

// member is a process of a cluster, which can be started again at the same address.
type member struct {
	t    *testing.T
	args []string
	*process
	// address is what it announced.
	address string
}

func newMember(t *testing.T, args ...string) *member {
	m := &member{t: t, args: args}
	m.start()
	t.Cleanup(func() {
		if m.interrupt(); t.Failed() {
			said := m.complaints()
			t.Logf("%v said:\n%s", args[:4], said[max(0, len(said)-3000):])
		}
	})
	return m
}

// start tries again, as a supervisor would, while what the process needs is still coming back.
func (m *member) start() {
	Until(m.t, fmt.Sprint(m.args[:4], " is ready"), func() bool {
		cmd := command(m.args[1:]...)
		cmd.Path = m.args[0]
		m.process = Must(spawn(cmd))
		select {
		case m.address = <-m.ready:
			return true
		case <-m.exited:
			return false
		}
	})
}

// cluster is the arrangement of deploy/, as plain processes: the slim build in both roles, twice, on services of their own.
type cluster struct {
	postgres, temporal *member
	apis, workers      []*member
	folder             string
}

const chaosToken = "the-operators-token-in-this-test"

func newCluster(t *testing.T, config string) *cluster {
	services, slim := built(t, "services", "./services"), built(t, "slim", "../cmd/orderloop", "-tags=slim")
	require.Contains(t, string(func() []byte {
		said, _ := exec.CommandContext(t.Context(), slim, "serve", "--data", t.TempDir(), "--listen", "127.0.0.1:0").CombinedOutput()
		return said
	}()), "no private PostgreSQL")
	c, port := &cluster{folder: t.TempDir()}, fixedPort(t)
	c.postgres = newMember(t, services, "-postgres", c.folder, "-port", port, "-password", chaosToken)
	c.temporal = newMember(t, services, "-temporal", "127.0.0.1:"+port, "-port", fixedPort(t), "-password", chaosToken)
	for range 2 {
		replica := func(role string) *member {
			return newMember(t, slim, "serve", "--role", role, "--listen", "127.0.0.1:"+fixedPort(t), "--behind-proxy", "--database-url", c.postgres.address,
				"--temporal-address", c.temporal.address, "--operator-token", chaosToken, "--secret-key", chaosToken, "--data", t.TempDir(), "--config", config, "--command-timeout", "3s")
		}
		c.apis, c.workers = append(c.apis, replica("api")), append(c.workers, replica("worker"))
	}
	return c
}

// crash kills a process, leaves it down until its absence has been felt, and starts it again.
func (c *cluster) crash(m *member, felt func()) {
	if m == c.postgres { // Its supervisor would stop it gently.
		var postmaster int
		Must(fmt.Sscan(string(ReadFile(m.t, filepath.Join(c.folder, "data", "postmaster.pid"))), &postmaster))
		require.NoError(m.t, syscall.Kill(postmaster, syscall.SIGKILL))
	}
	m.kill()
	felt()
	m.start()
}

// chaos is the clients' side: what they sent, and what they were told.
type chaos struct {
	t    *testing.T
	urls []string

	mu sync.Mutex
	// fate gives, for the mark in each change, whether it must be in the order's history.
	fate            map[string]bool
	answers         map[int]int
	done, attempted atomic.Int64
}

// send repeats a call until it has an answer. While its outcome is unknown it keeps its
// mark and its key. Once it has been told that it was not applied, it takes new ones.
func (c *chaos) send(p *Party, path, name string, body func(mark string) Doc) *Response {
	for try, round, doubt, began := 0, 0, false, time.Now(); time.Since(began) < Timeout; try++ {
		mark, client := fmt.Sprintf("<%s/%d>", name, round), *p
		client.URL = c.urls[(len(name)+try+int(c.attempted.Add(1)))%len(c.urls)]
		answer, err := client.With("Idempotency-Key", mark).Try(http.MethodPost, path, body(mark))
		code := 0
		if err == nil {
			code = answer.Code
		}
		withdrawn := code == http.StatusServiceUnavailable && (!doubt || strings.Contains(string(answer.Body), "never will be"))
		c.mu.Lock()
		if c.answers[code]++; withdrawn || (code > 0 && code < http.StatusInternalServerError) {
			c.fate[mark] = code < http.StatusMultipleChoices
		}
		c.mu.Unlock()
		switch {
		case withdrawn:
			round, doubt = round+1, false
		case code > 0 && code <= http.StatusInternalServerError:
			return answer
		default:
			doubt = true
		}
		time.Sleep(100 * time.Millisecond) // A client's back-off.
	}
	return &Response{T: c.t, What: name + " was never answered"}
}

// stories gives the actions of an order, by the laboratory or with + the clinic, and with ! one that is refused.
var stories = [][2]string{
	{"accept start complete", "requested accepted in-progress completed"},
	{"accept !complete start progress hold resume complete", "requested accepted in-progress in-progress on-hold in-progress completed"},
	{"receive reject !accept", "requested received rejected"},
	{"accept +cancel !start", "requested accepted cancelled"},
	{"accept start !+cancel fail", "requested accepted in-progress failed"},
	{"", "requested"}, // An urgent one, which is left to be reminded of and escalated.
}

func (c *chaos) tell(s *Scene, number int, story string) (task Doc) {
	placed := c.send(s.Clinic, "$fulfill", Itoa(number), func(mark string) Doc {
		return s.Request("performer", List{Ref(s.Lab.Org())}, "note", List{Words(mark)}, "priority", Either(story == "", "urgent", "routine"))
	})
	if placed.Code/100 != 2 {
		c.t.Errorf("%s: %d %s", placed.What, placed.Code, placed.Body)
		return nil
	}
	task = Parse(c.t, placed.Body).Resources()[1]
	for _, step := range strings.Fields(story) {
		by, want := Either(strings.Contains(step, "+"), s.Clinic, s.Lab), Either(step[0] == '!', http.StatusConflict, http.StatusOK)
		answer := c.send(by, task.Ref()+"/$"+strings.TrimLeft(step, "!+"), Itoa(number)+step, func(mark string) Doc { return Params("note", mark) })
		if answer.Code != want {
			c.t.Errorf("%s: %d %s", answer.What, answer.Code, answer.Body)
		}
	}
	return task
}

func TestChaos(t *testing.T) {
	c := newCluster(t, writeFile(t, "policies: [{name: quick, match: {priority: urgent}, deadlines: {accept: [{after: 2s, do: remind}, {after: 4s, do: escalate}]}}]"))
	at, receiver := &Server{OperatorToken: chaosToken}, Listen(t, nil)
	at.URL = c.apis[0].address
	s := SceneAt(t, at)
	at.Register(s.Lab, receiver.URL, nil)
	s.Lab.Create(Doc{"resourceType": "Subscription", "status": "requested", "reason": "Work", "criteria": "Task?code=fulfill", "channel": Doc{
		"type": "rest-hook", "endpoint": receiver.URL, "payload": "application/fhir+json",
	}})

	random := rand.New(rand.NewPCG(*chaosSeed, 0)) //nolint:gosec // Seeded on purpose.
	clients := &chaos{t: t, urls: []string{c.apis[0].address, c.apis[1].address}, fate: map[string]bool{}, answers: map[int]int{}}
	plots, tasks, next := make([]int, *chaosOrders), make([]Doc, *chaosOrders), make(chan int, *chaosOrders)
	for i := range plots {
		plots[i] = random.IntN(len(stories))
	}
	var working sync.WaitGroup
	for range 16 {
		working.Go(func() {
			for i := range next {
				tasks[i] = clients.tell(s, i, stories[plots[i]][0])
				clients.done.Add(1)
			}
		})
	}
	var victims []*member
	for range *chaosKills {
		victims = append(victims, c.postgres, c.temporal, c.apis[random.IntN(2)], c.workers[random.IntN(2)])
	}
	random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	for round, victim := range victims { // Each dies in the thick of its own share of the orders.
		first, last := round**chaosOrders/len(victims), (round+1)**chaosOrders/len(victims)
		for i := first; i < last; i++ {
			next <- i
		}
		Until(t, "the clients get on", func() bool { return int(clients.done.Load()) > first+(last-first)/4 })
		c.crash(victim, func() {
			since := clients.attempted.Load()
			Until(t, "the clients notice", func() bool { return clients.attempted.Load() > since+16 || int(clients.done.Load()) > last-8 })
		})
	}
	close(next)
	working.Wait()
	t.Logf("%d orders, %d kills; answers by status, with 0 for none: %v", len(tasks), len(victims), clients.answers)
	require.False(t, t.Failed())
	require.Positive(t, clients.answers[0]+clients.answers[http.StatusServiceUnavailable], "no client met a fault")

	clients.checkHistories(s, plots, tasks, receiver)
	Until(t, "verify is content", func() bool {
		return command("verify", "--database-url", c.postgres.address, "--temporal-address", c.temporal.address, "--secret-key", chaosToken, "--patience", "0s").Run() == nil
	})
}

func (c *chaos) checkHistories(s *Scene, plots []int, tasks []Doc, receiver *Listener) {
	t, applied, versions := c.t, map[string]int{}, map[string]bool{}
	s.Clinic.Unchecked = true
	require.Equal(t, Itoa(len(tasks)), s.Clinic.Get("ServiceRequest?_summary=count").OK().Text("total"), "no order is doubled")
	for i, task := range tasks {
		if stories[plots[i]][0] == "" {
			Await(t, s.Clinic, EscalationOf(task))
			s.Clinic.Only(EscalationOf(task))
			require.Equal(t, []string{"reminder"}, s.Lab.Notices(task))
		}
		history := s.Clinic.Get(task.Ref() + "/_history").OK()
		statuses := history.Texts("entry.resource.status")
		slices.Reverse(statuses)
		require.Equal(t, stories[plots[i]][1], strings.Join(statuses, " "), task.Ref())
		found := s.Clinic.Search("Task?_id=" + task.Text("id") + "&_include=Task:focus&_revinclude=Provenance:target")
		require.Len(t, found, 2+len(statuses), "each version has one Provenance")
		for _, mark := range append(found[0].Texts("note.text"), found[1].Texts("note.text")...) {
			applied[mark]++
		}
		for _, version := range history.Texts("entry.resource.meta.versionId") {
			versions[task.Ref()+"/"+version] = true
		}
	}
	for mark, acknowledged := range c.fate {
		require.Equal(t, Either(acknowledged, 1, 0), applied[mark], "how often %s was applied", mark)
		delete(applied, mark)
	}
	require.Empty(t, applied, "changes that no client was told of")

	Until(t, "every version has been notified", func() bool { return metricOf(s.Operator(), "delivery_backlog") == "0" })
	latest := 0
	for _, call := range receiver.Received("PUT") {
		sent, number := Parse(t, call.Body), 0
		Must(fmt.Sscan(call.Header.Get("Orderloop-Event-Number"), &number))
		require.LessOrEqual(t, number, latest+1, "an event was skipped")
		latest = max(latest, number)
		delete(versions, sent.Ref()+"/"+sent.Version())
	}
	require.Empty(t, versions, "versions that were never notified")
}
