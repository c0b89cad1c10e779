package identity_test

import (
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func signIn(as *Party, email, password, code string) *Response {
	return as.Anonymous().Form("/console/sign-in", url.Values{"email": {email}, "password": {password}, "code": {code}})
}

func signedOut(t *testing.T, p *Party) {
	t.Helper()
	require.Contains(t, p.Get("/console").Header.Get("Location"), "/console/sign-in")
	p.Get("Task").Refused(http.StatusUnauthorized, "session has ended")
}

func change(s *Scene, a *Account, pairs ...any) *Response {
	return s.Operator().Call(http.MethodPatch, "/admin/parties/"+a.ID+"/people/"+a.PersonID, Doc{}.With(pairs...))
}

// age makes a site's rows older.
func age(t *testing.T, site *Site, sql string) {
	t.Helper()
	_, err := Connect(t, site.DatabaseURL).Exec(t.Context(), sql)
	require.NoError(t, err)
}

func TestProvenanceTheTimelineAndTheAuditTrailNameThePerson(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	sam := s.Lab.Join(s.Lab.Invite("Sam <b>Synthetic</b>", "staff"))
	sam.Do(task, "accept")
	sam.Page(s.OrderPage(task), http.StatusOK)

	who := "agent:identifier=urn:orderloop:person|" + sam.PersonID
	require.Equal(t, "Sam <b>Synthetic</b>", s.Clinic.Only("Provenance?activity=accept&"+who).Text("agent.who.display"))
	require.Contains(t, s.Clinic.Page(s.OrderPage(task), http.StatusOK), "Sam <b>Synthetic</b>, as lab, accepted")
	require.Equal(t, []string{"E operation,accept 0", "R /console/orders/:id 0"}, s.Trail(who+"&patient="+s.Patient.Ref()))
	require.Subset(t, s.Trail(who), []string{"U join 0", "E sign-in 0"})
	require.Regexp(t, `Sam <b>Synthetic</b> · lab from 127.0.0.1 Opened an order`,
		s.Operator().Page("/console/setup/audit?patient="+s.Patient.Text("id"), http.StatusOK))
}

func TestAnInvitationWorksOnceAndExpires(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "")
	s := SceneAt(t, site)
	invited, nobody := s.Lab.Invite("Sam Synthetic", "staff"), s.Lab.Anonymous()
	form := s.Lab.JoinForm(invited.Text("invitation"))
	for field, wrong := range map[string][2]string{
		"password": {"too short", "from 12 to 256"}, "code": {"000000x", "not the one for this key"}, "totp": {"AAAA", "not the one for this key"},
	} {
		slip := maps.Clone(form)
		slip.Set(field, wrong[0])
		answer := nobody.Form("/console/join", slip)
		require.Equal(t, http.StatusUnprocessableEntity, answer.Code)
		require.Contains(t, string(answer.Body), wrong[1])
		require.Equal(t, field != "totp", answer.Hidden("totp") == form.Get("totp"), "the app keeps its key after a slip")
	}
	require.Equal(t, map[int]int{http.StatusSeeOther: 1, http.StatusGone: 5},
		Tally(Together(6, func(int) *Response { return nobody.Form("/console/join", form) })))
	require.Contains(t, nobody.Page(invited.Text("invitation"), http.StatusGone), "has been used")

	late := s.Lab.Invite("Late Synthetic", "staff")
	age(t, site, `UPDATE invitations SET expires = expires - interval '7 days'`)
	nobody.Page(late.Text("invitation"), http.StatusGone)
	var stored string
	require.NoError(t, Connect(t, site.DatabaseURL).QueryRow(t.Context(),
		`SELECT (SELECT json_agg(p)::text FROM people p) || (SELECT string_agg(body, '') FROM audit)`).Scan(&stored))
	for _, secret := range []string{Password, form.Get("totp"), form.Get("invitation")} {
		require.NotContains(t, stored, secret)
	}
}

func TestAPasswordNeedsItsCodeAndEachCodeWorksOnce(t *testing.T) {
	s := NewScene(t)
	sam := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "staff"))
	code := Code(sam.TOTP, 1)
	for _, wrong := range [][2]string{{Password, ""}, {Password, Code(sam.TOTP, 5)}, {Password, Code(sam.TOTP, -1)}, {Password + " ", code}} {
		require.Equal(t, http.StatusUnauthorized, signIn(s.Lab, sam.Email, wrong[0], wrong[1]).Code, wrong)
	}
	require.Equal(t, map[int]int{http.StatusSeeOther: 1, http.StatusUnauthorized: 2},
		Tally(Together(3, func(int) *Response {
			return signIn(s.Lab, " "+strings.ToUpper(sam.Email), Password, code[:3]+" "+code[3:])
		})))
}

func TestOneAddressCanBeAtTwoParties(t *testing.T) {
	s := NewScene(t)
	atLab := s.Lab.Join(s.Lab.Invite("Locum Synthetic", "staff"))
	atClinic := s.Clinic.Join(s.Clinic.Invite("Locum Synthetic", "staff", "email", atLab.Email))
	for party, account := range map[string]*Account{"lab": atLab, "clinic": atClinic} {
		in := s.Lab.Entered(signIn(s.Lab, account.Email, Password, Code(account.TOTP, 1)))
		require.Contains(t, in.Page("/console", http.StatusOK), "Locum Synthetic · "+party)
	}
	s.Operator().Post("/admin/parties/"+s.Lab.ID+"/people", Doc{"name": "Again", "email": atLab.Email}).Refused(http.StatusConflict, "reset")
}

func TestGuessingIsThrottledAndTellsNothingOfWhoExists(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "")
	s := SceneAt(t, site)
	sam, off := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "staff")), s.Lab.Join(s.Lab.Invite("Off Synthetic", "staff"))
	change(s, off, "disabled", true).OK()
	guesses := func(email string) (answers []string) {
		for range 11 {
			answer := signIn(s.Lab, email, "not the password", Code(sam.TOTP, 1))
			answers = append(answers, Itoa(answer.Code)+strings.ReplaceAll(string(answer.Body), email, ""))
		}
		return answers
	}
	known := guesses(sam.Email)
	require.Equal(t, "401 429", known[9][:3]+" "+known[10][:3])
	for _, email := range []string{"nobody@synthetic.invalid", off.Email, s.Lab.Invite("Invited Synthetic", "staff").Text("email")} {
		require.Equal(t, known, guesses(email))
	}
	require.Equal(t, http.StatusTooManyRequests, signIn(s.Lab, sam.Email, Password, Code(sam.TOTP, 1)).Code, "even the right one is not confirmed")
	sam.Page("/console", http.StatusOK)

	age(t, site, `UPDATE attempts SET expires = expires - interval '15 minutes'`)
	s.Lab.Entered(signIn(s.Lab, sam.Email, Password, Code(sam.TOTP, 1)))
	require.Equal(t, map[int]int{http.StatusUnauthorized: 10, http.StatusTooManyRequests: 10},
		Tally(Together(20, func(int) *Response { return signIn(s.Lab, sam.Email, "not the password", "1") })))
	age(t, site, `UPDATE attempts SET count = 99 WHERE count = 10`) // That is the count of the place.
	require.Equal(t, http.StatusUnauthorized, signIn(s.Lab, "a@synthetic.invalid", "guess", "1").Code)
	require.Equal(t, http.StatusTooManyRequests, signIn(s.Lab, "b@synthetic.invalid", "guess", "1").Code)
}

func TestResettingOrDisablingEndsEverySessionAtOnce(t *testing.T) {
	s := NewScene(t)
	page, administrator := "/console/setup/parties/"+s.Lab.ID+"/people", s.Lab.Join(s.Lab.Invite("Ada Synthetic", "administrator"))
	sam := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "staff"))
	second := s.Lab.Entered(signIn(s.Lab, sam.Email, Password, Code(sam.TOTP, 1)))
	own := sam.Send("/console/account", "do", "change-sign-in").Header.Get("Location")

	reset := administrator.Send(page, "do", "reset", "person", sam.PersonID)
	signedOut(t, sam.Party)
	signedOut(t, second)
	s.Lab.Anonymous().Page(own, http.StatusGone)
	link := regexp.MustCompile(`/console/join\?invitation=\w+`).FindString(string(reset.Body))
	again := s.Lab.Join(Doc{"invitation": link})
	require.Equal(t, http.StatusUnauthorized, signIn(s.Lab, sam.Email, Password, Code(sam.TOTP, 1)).Code)

	require.Equal(t, http.StatusSeeOther, administrator.Send(page, "do", "disable", "person", sam.PersonID).Code)
	require.Equal(t, http.StatusUnauthorized, signIn(s.Lab, sam.Email, Password, Code(again.TOTP, 1)).Code)
	require.Equal(t, http.StatusSeeOther, administrator.Send(page, "do", "enable", "person", sam.PersonID).Code)
	signedOut(t, again.Party)
	s.Lab.Entered(signIn(s.Lab, sam.Email, Password, Code(again.TOTP, 1)))

	for _, do := range []string{"reset", "disable", "change"} {
		require.Equal(t, http.StatusConflict, administrator.Send(page, "do", do, "person", strings.ToUpper(administrator.PersonID), "new-role", "staff").Code)
	}
	require.Len(t, s.Trail("action=U&subtype=/console/setup/parties/:id/:tab&agent:identifier=urn:orderloop:person|"+administrator.PersonID), 3)
}

func TestARoleHoldsFromTheNextRequest(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	sam := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "read-only"))
	sam.Read(task)
	sam.Op(task, "accept").Refused(http.StatusForbidden)
	require.Contains(t, sam.Page("/console", http.StatusOK), "(read-only)")
	change(s, sam, "role", "staff").OK()
	sam.Do(task, "accept")
	sam.Page("/console/setup", http.StatusForbidden)
	require.Equal(t, "Sam Synthetic", change(s, sam, "role", "administrator").OK().Text("name"))
	sam.Page("/console/setup/parties/"+s.Lab.ID+"/people", http.StatusOK)
	sam.Get("/admin/parties").Refused(http.StatusForbidden)
	change(s, sam, "role", "operator").Refused(http.StatusUnprocessableEntity, "must be one of")
	s.Operator().Call(http.MethodPatch, "/admin/parties/"+s.Clinic.ID+"/people/"+sam.PersonID, Doc{}).Refused(http.StatusNotFound)
}

func TestASessionEndsWhenIdleThoughItsPageRefreshesItself(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "sessions: {idle: 10m}")
	s := SceneAt(t, site)
	busy, away, pasted := s.Lab.Person("Busy Synthetic", "staff"), s.Lab.Person("Away Synthetic", "staff"), s.Lab.Session()
	wait := func() {
		age(t, site, `UPDATE sessions SET used = used - interval '6 minutes', opened = opened - interval '6 minutes'`)
	}
	wait()
	busy.Page("/console", http.StatusOK)
	away.With("Sec-Fetch-Mode", "cors").Page("/console", http.StatusOK)
	wait()
	busy.Page("/console", http.StatusOK)
	signedOut(t, away)
	signedOut(t, pasted)
	require.Contains(t, string(busy.Send("/console/account", "do", "change-sign-in").Body), "signed in within the last 10 minutes")
}

func TestANewPasswordSignsEverybodyElseOut(t *testing.T) {
	s := NewScene(t)
	sam := s.Lab.Join(s.Lab.Invite("Sam Synthetic", "staff"))
	form := s.Lab.JoinForm(sam.Send("/console/account", "do", "change-sign-in").Header.Get("Location"))
	form.Set("password", "cafe\u0301 with a synthetic terrace")
	s.Lab.Entered(s.Lab.Anonymous().Form("/console/join", form))
	signedOut(t, sam.Party)
	require.Equal(t, http.StatusUnauthorized, signIn(s.Lab, sam.Email, Password, Code(form.Get("totp"), 1)).Code)
	s.Lab.Entered(signIn(s.Lab, sam.Email, "caf\u00e9 with a synthetic terrace", Code(form.Get("totp"), 1)))
}

func TestAPartyWithPeopleAndNoTokenIsNotTakenToBeLockedOut(t *testing.T) {
	s := NewScene(t)
	robin := s.Clinic.Person("Robin Synthetic", "staff")
	token := s.Operator().Get("/admin/parties/" + s.Clinic.ID + "/tokens").OK().Text("tokens.token_id")
	s.Operator().Call(http.MethodDelete, "/admin/parties/"+s.Clinic.ID+"/tokens/"+token, nil).OK()
	s.Clinic = robin
	_, task := s.Place(s.Request("category", Categories("hurried")))
	Await(t, robin, EscalationOf(task))
	require.Len(t, s.Operator().Search(EscalationOf(task)), 1)
}
