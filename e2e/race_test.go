package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestStartRacingCancelHasOneWinner(t *testing.T) {
	s := newScene(t)
	for range 10 {
		_, task := s.Ordered("accept")
		answers := Together(2, func(i int) *Response {
			return []*Party{s.Lab, s.Clinic}[i].Op(task, []string{"start", "cancel"}[i])
		})
		require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusConflict: 1}, Tally(answers))
		won := Either(answers[0].Code == http.StatusOK, "in-progress", "cancelled")
		require.Equal(t, "requested accepted "+won, s.Clinic.Statuses(task))
	}
}

func TestParallelWritersNeverSeeADatabaseError(t *testing.T) {
	s := newScene(t)
	fresh := SyntheticPatient().With("id", Unique("contended"))
	created := Together(16, func(i int) *Response { return s.Clinic.Put(fresh.With("birthDate", Itoa(1950+i))) })
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusOK: 15}, Tally(created))
	require.Equal(t, "16", s.Clinic.Read(fresh).Version())

	guarded := Together(16, func(i int) *Response {
		return s.Clinic.With("If-Match", `W/"16"`).Put(fresh.With("birthDate", Itoa(1900+i)))
	})
	require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusPreconditionFailed: 15}, Tally(guarded))

	_, first := s.Ordered()
	_, second := s.Ordered()
	crossed := Together(16, func(i int) *Response {
		a, b := []Doc{first, second}[i%2], []Doc{second, first}[i%2]
		note := Params("note", "From "+Itoa(i))
		return s.Lab.Post("", Bundle("transaction", Entry("POST", a.Ref()+"/$progress", note), Entry("POST", b.Ref()+"/$progress", note)))
	})
	require.Equal(t, map[int]int{http.StatusOK: 16}, Tally(crossed))
	require.Len(t, s.Lab.Read(first).All("note"), 16)
	require.Len(t, s.Lab.Read(second).All("note"), 16)

	request := s.Clinic.Create(s.Request())
	raised := Together(16, func(i int) *Response {
		return s.Clinic.Post("Task", TaskFor(request, "fulfill", s.Lab).With("description", Itoa(i)))
	})
	require.Equal(t, map[int]int{http.StatusCreated: 1, http.StatusConflict: 15}, Tally(raised))
}

func TestOfSixteenClaimsAtOnceExactlyOneWins(t *testing.T) {
	s := newScene(t)
	labs := s.Labs(16)
	oneWins := func(request Doc, claim func(i int) *Response) {
		t.Helper()
		require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusConflict: 15}, Tally(Together(len(labs), claim)))
		winner := s.Clinic.Only("Task?status:not=cancelled&focus=" + request.Ref())
		require.Equal(t, "requested accepted", s.Clinic.Statuses(winner))
	}

	request, tasks := s.Offer(s.Request(), "claim", labs...)
	oneWins(request, func(i int) *Response { return labs[i].Op(tasks[i], "accept") })
	for _, loser := range s.Clinic.Search("Task?status=cancelled") {
		require.Equal(t, "not selected", loser.Text("statusReason.text"))
	}

	service := s.ListService(labs...)
	request, tasks = s.Offer(s.Request("code", service), "open")
	oneWins(request, func(i int) *Response { return labs[i].Op(tasks[0], "claim") })

	request, tasks = s.Offer(s.Request("code", service), "")
	oneWins(request, func(i int) *Response {
		return labs[i].Put(tasks[0].With("status", "accepted", "owner", Ref(labs[i].Org())))
	})

	request, tasks = s.Offer(s.Request(), "")
	code := RequisitionCode(t, tasks[0])
	oneWins(request, func(i int) *Response { return labs[i].Op(tasks[0], "claim", "code", code) })
}
