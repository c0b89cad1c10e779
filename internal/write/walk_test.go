package write_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// The rules have a property test of their own. This one checks that what is
// stored and shown through the whole server keeps to them.
func TestNoSequenceOfCallsBreaksARule(t *testing.T) {
	outer := NewScene(t)
	labs := []*Party{outer.Lab, outer.Party("skipper", "skip_steps", true), outer.Party("obliging", "accept_cancellations", true)}
	service, moved := outer.ListService(labs...), 0
	rapid.Check(t, func(t *rapid.T) {
		s := &Scene{T: t, Server: Shared(), Clinic: outer.Clinic.With(), Patient: outer.Patient}
		s.Clinic.T = t
		parties := []*Party{s.Clinic}
		for _, lab := range labs {
			parties = append(parties, lab.With())
			parties[len(parties)-1].T = t
		}
		mode := rapid.SampledFrom(strings.Fields("assign ranked claim bid open")).Draw(t, "mode")
		asked := map[string][]*Party{"assign": parties[1:2], "ranked": parties[1:], "claim": parties[1:], "bid": parties[1:]}[mode]
		request, _ := s.Offer(s.Request("code", service), mode, asked...)
		for range 20 {
			moved += step(t, s, rapid.SampledFrom(parties).Draw(t, "party"), request, parties[1:])
			checkOrder(t, s, request)
		}
		for _, agent := range s.Clinic.Get("Provenance?target=" + request.Ref()).OK().Texts("entry.resource.agent.who.reference") {
			require.Equal(t, s.Clinic.Org(), agent)
		}
		for _, lab := range parties[1:] {
			for _, task := range lab.Search("Task?owner:missing=false&focus=" + request.Ref()) {
				require.Equal(t, lab.Org(), task.Text("owner.reference"))
			}
		}
	})
	require.Greater(t, moved, Either(testing.Short(), 10, 100))
}

func tasksOf(p *Party, request Doc) []Doc {
	return p.Search("Task?_sort=authored-on&focus=" + request.Ref() + "&_revinclude=Task:focus")
}

// step has a party do something that $actions offers, or PUT any status, and returns 1 if that changed something.
func step(t *rapid.T, s *Scene, p *Party, request Doc, labs []*Party) int {
	targets := tasksOf(p, request)
	if p == s.Clinic && rapid.IntRange(0, 3).Draw(t, "on the Request") == 3 {
		targets = []Doc{request}
	}
	if len(targets) == 0 {
		return 0
	}
	target := targets[rapid.IntRange(0, 99).Draw(t, "target")%len(targets)]
	offered := slices.DeleteFunc(p.Get(target.Ref()+"/$actions").OK().Texts("parameter.valueCode"), func(action string) bool {
		return strings.Contains(action, "alternative") || action == "extend"
	})
	if roll := rapid.IntRange(0, 99).Draw(t, "action"); len(offered) > 0 && roll%5 != 4 {
		action, pairs := offered[roll%len(offered)], List{"note", Unique("note")}
		switch action {
		case "progress":
			pairs = append(pairs, "output", s.Report())
		case "reassign":
			pairs = append(pairs, "performer", Ref(labs[roll%len(labs)].Org()))
		}
		answer := p.Op(target, action, pairs...)
		if answer.Code == http.StatusConflict && (action == "reassign" || action == "claim") {
			return 0 // That party already has an open Task.
		}
		require.Less(t, answer.Code, 300, "$actions offered %s: %s", action, answer.Body)
		return 1
	}
	status := rapid.SampledFrom(strings.Fields("received accepted in-progress completed cancelled rejected on-hold failed")).Draw(t, "status")
	answer := p.Put(p.Read(target).With("status", status))
	require.Contains(t, []int{http.StatusOK, http.StatusForbidden, http.StatusConflict, http.StatusUnprocessableEntity}, answer.Code)
	return 0
}

func checkOrder(t *rapid.T, s *Scene, request Doc) {
	tasks, atWork := tasksOf(s.Clinic, request), 0
	withdrawn := slices.Contains([]string{"revoked", "entered-in-error"}, s.Clinic.Read(request).Status())
	for _, task := range tasks {
		if task.Text("code.coding.code") != "fulfill" {
			continue
		}
		if task.Status() == "in-progress" || task.Status() == "on-hold" {
			atWork++
		}
		if withdrawn && slices.Contains(strings.Fields("requested received accepted in-progress on-hold"), task.Status()) {
			require.True(t, slices.ContainsFunc(tasks, func(ask Doc) bool {
				return ask.Text("code.coding.code") == "abort" && ask.Text("focus.reference") == task.Ref()
			}), "%s is open under a revoked Request, and nobody has asked to cancel it", task.Ref())
		}
	}
	require.LessOrEqual(t, atWork, 1)
}
