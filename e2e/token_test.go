package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestTokensAreListedRotatedAndRevokedAndExpire(t *testing.T) {
	s := newScene(t)
	ends := func(p *Party) {
		Until(t, "the token ends", func() bool { return p.Get("Task").Code == http.StatusUnauthorized })
	}
	first, path := s.Issue(s.Lab.ID, "label", "The interface engine", "expires_in", "90d", "scope", "system/*.rs")
	listed := s.Operator().Get("/admin/parties/" + s.Lab.ID + "/tokens")
	require.Len(t, listed.OK().Docs("tokens"), 2)
	require.NotContains(t, string(listed.Body), first.Token)

	rotated := s.Operator().Post(path+"/rotate?overlap=1h", nil).OK()
	require.Equal(t, "The interface engine system/*.rs", rotated.Text("label")+" "+rotated.Text("scope"))
	require.NotEmpty(t, rotated.Text("expires"))
	second := &Party{T: t, URL: shared.URL, Token: rotated.Text("token")}
	second.Get("Task").OK()
	again := s.Operator().Post(path+"/rotate?overlap=1h", nil).OK()
	require.GreaterOrEqual(t, again.Text("expires"), rotated.Text("expires"), "a repeat is as long-lived")
	session := first.Session()
	session.Page("/console", http.StatusOK)
	s.Operator().Call(http.MethodDelete, path, nil).OK()
	first.Get("Task").Refused(http.StatusUnauthorized, "revoked")
	s.Operator().Only("AuditEvent?outcome=4&altid=" + path[strings.LastIndex(path, "/")+1:])
	require.Equal(t, http.StatusSeeOther, session.Get("/console").Code)
	s.Operator().Post(path+"/rotate", nil).Refused(http.StatusConflict, "ended")

	brief, _ := s.Issue(s.Lab.ID, "expires_in", "1s")
	ends(brief)
	s.Lab.Get("Task").OK()
	for word, request := range map[string]Doc{
		"expires_in": {"expires_in": "soon"}, "patient/*.rs": {"scope": "patient/*.rs"}, "readonly": {"readonly": true},
		"empty": {"scope": " "}, "more than 0": {"expires_in": "0s"},
	} {
		s.Operator().Post("/admin/parties/"+s.Lab.ID+"/tokens", request).Refused(http.StatusUnprocessableEntity, word)
	}

	run := func(args ...string) string {
		return strings.TrimSpace(string(Must(command(append([]string{"token", "--data", string(shared.data)}, args...)...).Output())))
	}
	third := &Party{T: t, URL: shared.URL, Token: run("rotate", s.Lab.ID, rotated.Text("token_id"))}
	second.Get("Task").Refused(http.StatusUnauthorized)
	third.Get("Task").OK()
	lines := strings.Split(run("list", s.Lab.ID), "\n")
	run("revoke", s.Lab.ID, strings.Fields(lines[len(lines)-1])[1])
	third.Get("Task").Refused(http.StatusUnauthorized)
	(&Party{T: t, URL: shared.URL, Token: run("add", "@operator", "--read-only")}).Get("/admin/parties").OK()
}
