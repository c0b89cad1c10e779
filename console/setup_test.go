package console_test

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func partyPage(p *Party, tab string) string { return "/console/setup/parties/" + p.ID + "/" + tab }

func TestOnlyAPartysAdministratorAndTheOperatorSetItUp(t *testing.T) {
	t.Parallel()
	s := SceneAt(t, NewSite(t, ""))
	sam, administrator := s.Lab.Invite("Sam Synthetic", "staff"), s.Lab.Person("Ada Synthetic", "administrator")
	auditor := s.Operator().Person("Auditor Synthetic", "read-only")
	outsiders := []*Party{s.Lab, s.Lab.Person("Staff", "staff"), s.Lab.Person("Reader", "read-only"), s.Clinic.Person("Other", "administrator")}
	state := func() (all string) {
		for _, path := range []string{"", "/" + s.Lab.ID + "/people", "/" + s.Lab.ID + "/contacts", "/" + s.Lab.ID + "/tokens", "/@operator/people"} {
			all += string(s.Operator().Get("/admin/parties" + path).Body)
		}
		return all + fmt.Sprint(Refs(s.Operator().Search("HealthcareService")))
	}
	before := state()
	form := []string{"name", "New", "email", "new@example.org", "address", "new@example.org", "person", sam.Text("person_id"), "label", "New"}
	for path, actions := range map[string][]string{
		partyPage(s.Lab, "people"): {"invite", "reset", "change", "disable", "enable"}, partyPage(s.Lab, "services"): {"add", "remove", "approve"},
		partyPage(s.Lab, "contacts"): {"add", "remove", "choose", "approve", "test"}, partyPage(s.Lab, "tokens"): {"add", "rotate", "revoke"},
		partyPage(s.Lab, "settings"): {"save"}, partyPage(s.Lab, "partner"): {"save", "check"}, "/console/setup": {""},
		"/console/setup/parties/@operator/people": {"invite"}, "/console/setup/policies": nil, "/console/setup/audit": nil,
	} {
		own := regexp.MustCompile(s.Lab.ID + "/(people|contacts|services)").MatchString(path)
		s.Operator().Page(path, http.StatusOK)
		require.NotContains(t, string(auditor.Get(path).Body), `name="do"`, path)
		auditor.Page(path, http.StatusOK)
		for _, who := range append(slices.Clone(outsiders), administrator, auditor) {
			if who != auditor && (path != "/console/setup" || (who != administrator && who.ID != s.Clinic.ID)) {
				who.Page(path, Either(who == administrator && own, http.StatusOK, http.StatusForbidden))
			}
			for _, do := range actions {
				if who != administrator || !own || do == "approve" {
					require.Equal(t, http.StatusForbidden, who.Send(path, append(form, "do", do)...).Code, "%s %s", do, path)
				}
			}
		}
	}
	administrator.Page("/console/setup/parties/no-such-party/people", http.StatusForbidden)
	require.Equal(t, http.StatusNotFound, outsiders[3].Send(partyPage(s.Clinic, "people"), append(form, "do", "reset")...).Code)
	require.Equal(t, http.StatusForbidden, administrator.Form(partyPage(s.Lab, "people"), url.Values{"do": {"invite"}, "name": {"No proof"}}).Code)
	require.Equal(t, before, state())
}

func TestAPartysServiceIsOfferedOnceTheOperatorHasApprovedThatVersion(t *testing.T) {
	s := NewScene(t)
	page, administrator, code := partyPage(s.Lab, "services"), s.Lab.Person("Ada Synthetic", "administrator"), Unique("code")
	add := []string{"do", "add", "name", "Echocardiography", "code", code, "system", "urn:test", "key", "once"}
	for range 2 {
		require.Equal(t, http.StatusSeeOther, administrator.Send(page, add...).Code)
	}
	query := "HealthcareService?service-type=" + code
	service := s.Lab.Only(query)
	require.Empty(t, s.Clinic.Search(query))
	require.Contains(t, s.Operator().Page("/console/setup", http.StatusOK), s.Lab.ID+" Here Services to approve: 1")

	on := func(who *Party, do, version string) int {
		return who.Send(page, "do", do, "service", service.Text("id"), "version", version).Code
	}
	s.Lab.Put(service.With("name", "Something else")).OK()
	require.Equal(t, http.StatusPreconditionFailed, on(s.Operator(), "approve", "1"))
	require.Equal(t, http.StatusSeeOther, on(s.Operator(), "approve", "2"))
	_, tasks := s.Offer(s.Request("code", Coded("urn:test", code)), "open")
	s.Lab.Read(tasks[0])
	require.Equal(t, http.StatusSeeOther, on(administrator, "remove", "2"))
	require.Empty(t, s.Clinic.Search(query))

	require.Equal(t, http.StatusSeeOther, s.Operator().Send(page, "do", "add", "name", "Typed by the operator").Code)
	service = s.Clinic.Only("HealthcareService?organization=" + s.Lab.Org())
	require.Equal(t, http.StatusSeeOther, on(administrator, "remove", "1"))
}

func TestTheOperatorRegistersAPartnerAndChecksIt(t *testing.T) {
	s := NewScene(t)
	operator, name, server := s.Operator(), Unique("City Lab"), NewPlainServer(t)
	lab := &Party{T: t, URL: operator.URL, ID: strings.ToLower(strings.ReplaceAll(name, " ", "-"))}
	registered := func() Doc {
		parties := operator.Get("/admin/parties").OK().Docs("parties")
		return parties[slices.IndexFunc(parties, func(p Doc) bool { return p.Text("id") == lab.ID })]
	}
	refused := operator.Send("/console/setup", "name", name, "email", "desk")
	require.Equal(t, http.StatusUnprocessableEntity, refused.Code)
	require.Contains(t, string(refused.Body), `value="`+name+`"`)
	require.Contains(t, operator.Send("/console/setup", "name", name, "email", "desk@example.org").Header.Get("Location"), partyPage(lab, "people"))
	require.Empty(t, operator.Get("/admin/parties/"+lab.ID+"/tokens").OK().Docs("tokens"))

	page := partyPage(lab, "partner")
	refused = operator.Send(page, "do", "save", "base", server.URL, "send", "task", "poll", "often", "token", "partners-secret")
	require.Equal(t, http.StatusUnprocessableEntity, refused.Code)
	require.Regexp(t, `(?s)poll is.*value="task" selected.*value="often"`, string(refused.Body))
	require.Equal(t, http.StatusSeeOther, operator.Send(page, "do", "save", "base", server.URL, "send", "task", "token", "partners-secret").Code)
	require.Equal(t, http.StatusSeeOther, operator.Send(page, "do", "save", "base", server.URL, "send", "request", "searches", "none").Code)
	settings := operator.Send(partyPage(lab, "settings"), "do", "save", "name", name, "identifiers", "urn:test | "+lab.ID+"\r\n", "skip_steps", "true")
	require.Equal(t, http.StatusSeeOther, settings.Code)
	require.JSONEq(t, string(Doc{
		"id": lab.ID, "name": name, "identifiers": List{Identifier(lab.ID)}, "endpoints": List{server.URL}, "skip_steps": true,
		"auto_complete": false, "auto_fulfill": false, "accept_cancellations": false, "contacts": List{Doc{"email": "desk@example.org"}},
		"exchange": Doc{"base": server.URL, "send": "request", "searches": List{}},
	}.JSON()), string(registered().JSON()))

	checked := operator.Send(page, "do", "check")
	require.Regexp(t, `It is (not )?ready`, string(checked.Body))
	require.Equal(t, "Bearer partners-secret", server.Received("GET")[0].Header.Get("Authorization"))
	require.NotContains(t, string(checked.Body)+string(refused.Body), "partners-secret")

	made := operator.Send(partyPage(lab, "tokens"), "do", "add", "label", "The engine", "read_only", "true")
	lab.Token = regexp.MustCompile(`olp_[\w-]+`).FindString(string(made.Body))
	lab.Get("Task").OK()
	lab.Post("Patient", SyntheticPatient()).Refused(http.StatusForbidden)
	require.NotContains(t, operator.Page(partyPage(lab, "tokens"), http.StatusOK), lab.Token)
	require.Equal(t, http.StatusSeeOther, operator.Send(partyPage(lab, "tokens"), "do", "revoke", "token_id", made.Hidden("token_id")).Code)
	lab.Get("Task").Refused(http.StatusUnauthorized, "revoked")
}

func TestThePoliciesPageSaysWhichAnOrderWouldGet(t *testing.T) {
	s := NewScene(t)
	for query, want := range map[string]string{
		"": `\(accept\) default \d`, "priority=stat": `\(accept\) default-stat \d`, "category=urn:test|nagging": `\(accept\) nagging .{18,19} escalate, then every 1s`,
		"result=critical": `\(review\) default-critical`, "category=brokered": `under the rule brokered`,
	} {
		page := s.Operator().Page("/console/setup/policies?"+query, http.StatusOK)
		require.Regexp(t, want, page)
		require.Contains(t, page, "default-urgent if the priority is urgent or asap")
	}
}

func TestAPatientsAuditTrailIsFoundAndPaged(t *testing.T) {
	s := NewScene(t)
	number := Unique("mrn")
	s.Patient = s.Clinic.Put(s.Patient.With("identifier", List{Identifier(number)})).OK()
	s.Lab.Get(s.Patient.Ref()).Refused(http.StatusNotFound)
	for range 100 {
		s.Clinic.Read(s.Patient)
	}
	path := "/console/setup/audit?patient=" + s.Patient.Text("id")
	require.Contains(t, string(s.Operator().Get("/console/setup/audit?q="+number).Body), path)
	first := s.Operator().Get(path)
	older := regexp.MustCompile(`rel="next" href="([^"]+)"`).FindSubmatch(first.Body)
	second := s.Operator().Page(html.UnescapeString(string(older[1])), http.StatusOK)
	require.Equal(t, 101, strings.Count(string(first.Body)+second, "Read (read)"))
	require.Contains(t, string(first.Body), "Looked in the audit trail")
	require.Regexp(t, `lab Token \S+ from 127.0.0.1 Read \(read\) Refused: 404`, second)
	s.Operator().Page("/console/setup/audit?patient=absent", http.StatusNotFound)
}

func TestAFormThatIsSentAgainOrIsOutOfDateUndoesNothing(t *testing.T) {
	s := NewScene(t)
	operator, sam := s.Operator(), s.Lab.Invite("Sam Synthetic", "staff")
	reset := []string{"do", "reset", "person", sam.Text("person_id"), "key", Unique("key")}
	link := regexp.MustCompile(`/console/join\?invitation=\w+`).FindString(string(operator.Send(partyPage(s.Lab, "people"), reset...).Body))
	opened := s.Lab.Anonymous().Get(link)
	cookie, _, _ := strings.Cut(opened.Header.Get("Set-Cookie"), ";")
	require.Equal(t, opened.Hidden("totp"), s.Lab.Anonymous().With("Cookie", cookie).Get(link).Hidden("totp"), "a reload keeps the key")
	require.NotEqual(t, opened.Hidden("totp"), s.Lab.Anonymous().Get(link).Hidden("totp"), "another browser never sees it")
	joined := s.Lab.Join(Doc{"invitation": link})
	require.Equal(t, http.StatusConflict, operator.Send(partyPage(s.Lab, "people"), reset...).Code)
	joined.Page("/console", http.StatusOK)

	add := []string{"do", "add", "label", "Once", "key", Unique("key")}
	require.Equal(t, map[int]int{http.StatusOK: 1, http.StatusConflict: 2},
		Tally(Together(3, func(int) *Response { return operator.Send(partyPage(s.Lab, "tokens"), add...) })))

	settings := partyPage(s.Lab, "settings")
	save := []string{"do", "save", "name", "lab", "seen", operator.Get(settings).Hidden("seen")}
	require.Equal(t, http.StatusSeeOther, operator.Send(settings, append(save, "auto_fulfill", "true")...).Code)
	require.Equal(t, http.StatusPreconditionFailed, operator.Send(settings, append(save, "skip_steps", "true")...).Code)
	require.Contains(t, string(operator.Get(settings).Body), `name="auto_fulfill" value="true" checked`)
}
