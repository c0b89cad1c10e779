package apitest

import (
	"net/http"
	"testing"
)

// Way is how a party takes an action: by operation, or by plain REST.
type Way struct {
	Name string
	// Act takes an action that leads to a status.
	Act func(p *Party, resource Doc, action, status, reason string) Doc
	// RequestCancel raises a Cancellation Request Task.
	RequestCancel func(p *Party, task Doc) Doc
}

var Ways = []Way{{
	Name: "operation",
	Act: func(p *Party, resource Doc, action, _, reason string) Doc {
		p.T.Helper()
		if reason == "" {
			return p.Op(resource, action).OK()
		}
		return p.Op(resource, action, "reason", reason).OK()
	},
	RequestCancel: func(p *Party, task Doc) Doc { return p.Op(task, "request-cancel").Is(http.StatusCreated) },
}, {
	Name: "REST",
	Act: func(p *Party, resource Doc, _, status, reason string) Doc {
		p.T.Helper()
		if resource = p.Read(resource).With("status", status); reason != "" && resource.Text("resourceType") == "Task" {
			resource["statusReason"] = Words(reason)
		}
		return p.Put(resource).OK()
	},
	RequestCancel: func(p *Party, task Doc) Doc { return p.Create(TaskFor(task, "abort", nil)) },
}}

// EachWay tells a story once in each way, on a scene of its own.
func EachWay(t *testing.T, newScene func(*testing.T) *Scene, story func(t *testing.T, s *Scene, w Way)) {
	t.Helper()
	t.Parallel()
	for _, w := range Ways {
		t.Run(w.Name, func(t *testing.T) { story(t, newScene(t), w) })
	}
}
