package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// The rules have a property test of their own. This one checks that what is
// stored and shown through the whole server keeps to them.
func TestNoSequenceOfCallsBreaksARule(t *testing.T) {
	outer := newScene(t)
	labs := []*party{outer.lab, outer.party("skipper", "skip_steps", true), outer.party("obliging", "accept_cancellations", true)}
	service, moved := outer.list(labs...), 0
	rapid.Check(t, func(t *rapid.T) {
		s := &scene{t: t, server: shared, clinic: outer.clinic.with(), patient: outer.patient}
		s.clinic.t = t
		parties := []*party{s.clinic}
		for _, lab := range labs {
			parties = append(parties, lab.with())
			parties[len(parties)-1].t = t
		}
		mode := rapid.SampledFrom(strings.Fields("assign ranked claim bid open")).Draw(t, "mode")
		asked := map[string][]*party{"assign": parties[1:2], "ranked": parties[1:], "claim": parties[1:], "bid": parties[1:]}[mode]
		request, _ := s.offer(s.request("code", service), mode, asked...)
		for range 20 {
			moved += step(t, s, rapid.SampledFrom(parties).Draw(t, "party"), request, parties[1:])
			checkOrder(t, s, request)
		}
		for _, agent := range s.clinic.get("Provenance?target=" + request.ref()).ok().texts("entry.resource.agent.who.reference") {
			require.Equal(t, s.clinic.org(), agent)
		}
		for _, lab := range parties[1:] {
			for _, task := range lab.search("Task?owner:missing=false&focus=" + request.ref()) {
				require.Equal(t, lab.org(), task.text("owner.reference"))
			}
		}
	})
	require.Greater(t, moved, 100)
}

func tasksOf(p *party, request doc) []doc {
	return p.search("Task?_sort=authored-on&focus=" + request.ref() + "&_revinclude=Task:focus")
}

// step has a party do something that $actions offers, or PUT any status, and returns 1 if that changed something.
func step(t *rapid.T, s *scene, p *party, request doc, labs []*party) int {
	targets := tasksOf(p, request)
	if p == s.clinic && rapid.IntRange(0, 3).Draw(t, "on the Request") == 3 {
		targets = []doc{request}
	}
	if len(targets) == 0 {
		return 0
	}
	target := targets[rapid.IntRange(0, 99).Draw(t, "target")%len(targets)]
	offered := slices.DeleteFunc(p.get(target.ref()+"/$actions").ok().texts("parameter.valueCode"), func(action string) bool {
		return strings.Contains(action, "alternative") || action == "extend"
	})
	if roll := rapid.IntRange(0, 99).Draw(t, "action"); len(offered) > 0 && roll%5 != 4 {
		action, pairs := offered[roll%len(offered)], list{"note", unique("note")}
		switch action {
		case "progress":
			pairs = append(pairs, "output", s.report())
		case "reassign":
			pairs = append(pairs, "performer", ref(labs[roll%len(labs)].org()))
		}
		answer := p.op(target, action, pairs...)
		if answer.code == http.StatusConflict && (action == "reassign" || action == "claim") {
			return 0 // That party already has an open Task.
		}
		require.Less(t, answer.code, 300, "$actions offered %s: %s", action, answer.body)
		return 1
	}
	status := rapid.SampledFrom(strings.Fields("received accepted in-progress completed cancelled rejected on-hold failed")).Draw(t, "status")
	answer := p.put(p.read(target).with("status", status))
	require.Contains(t, []int{http.StatusOK, http.StatusForbidden, http.StatusConflict, http.StatusUnprocessableEntity}, answer.code)
	return 0
}

func checkOrder(t *rapid.T, s *scene, request doc) {
	tasks, atWork := tasksOf(s.clinic, request), 0
	withdrawn := slices.Contains([]string{"revoked", "entered-in-error"}, s.clinic.read(request).status())
	for _, task := range tasks {
		if task.text("code.coding.code") != "fulfill" {
			continue
		}
		if task.status() == "in-progress" || task.status() == "on-hold" {
			atWork++
		}
		if withdrawn && slices.Contains(strings.Fields("requested received accepted in-progress on-hold"), task.status()) {
			require.True(t, slices.ContainsFunc(tasks, func(ask doc) bool {
				return ask.text("code.coding.code") == "abort" && ask.text("focus.reference") == task.ref()
			}), "%s is open under a revoked Request, and nobody has asked to cancel it", task.ref())
		}
	}
	require.LessOrEqual(t, atWork, 1)
}
