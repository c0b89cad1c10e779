package e2e

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var joinLink = regexp.MustCompile(`http://\S+/console/join\?invitation=\w+`)

// withPasskeys gives a browser a device that makes passkeys, and that always recognises its owner.
func (b *browser) withPasskeys() webauthn.AuthenticatorID {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, webauthn.Enable, webauthn.EnableParams{})
	require.NoError(b.t, err)
	added, err := chromedp.Call(b.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
		Protocol: webauthn.AuthenticatorProtocolCtap2, Transport: webauthn.AuthenticatorTransportInternal,
		HasResidentKey: true, HasUserVerification: true, IsUserVerified: true, AutomaticPresenceSimulation: true,
	}})
	require.NoError(b.t, err)
	return added.AuthenticatorID
}

func (b *browser) visit(link string) {
	b.t.Helper()
	b.load(http.StatusOK, chromedp.Navigate(link))
}

// addPartyWith adds a party in the operator's browser, and returns the invitation of its first person.
func (b *browser) addPartyWith(party, person, email string) string {
	b.t.Helper()
	b.follow(`header a[href$="/setup"]`)
	b.fill("name", party)
	b.follow("#add button")
	require.Contains(b.t, b.text("main"), "Nothing can reach this party")
	b.fill("name", person, "email", email)
	b.follow("#add button")
	return b.text("#invitation")
}

func TestFromAnEmptyFolderToAnAlertThatLeadsToItsOrder(t *testing.T) {
	t.Parallel()
	mail := NewMailServer(t, nil)
	site := private(t, t.TempDir(), "--config", writeFile(t, `policies: [{name: quick, deadlines: {accept: [{after: 1s, do: escalate, repeat: 1h}]}}]`+mail.Config()))
	first := joinLink.FindString(site.said())

	operator := newBrowser(t, site.URL)
	operator.withPasskeys()
	operator.visit(first)
	operator.follow("#at-localhost")
	operator.fill("name", "Olive Synthetic", "email", "olive@example.org")
	operator.follow("#use-passkey")
	require.Contains(t, operator.text("main"), "Add your first party")
	site.Operator(t).Anonymous().Page(first, http.StatusGone)
	toClinic := operator.addPartyWith("Hill Clinic", "Robin Synthetic", "robin@example.org")
	toLab := operator.addPartyWith("City Lab", "Sam Synthetic", "sam@example.org")

	lab := newBrowser(t, site.URL)
	lab.withPasskeys()
	lab.visit(toLab)
	lab.follow("#use-passkey")
	lab.follow(".who button")
	lab.follow("#use-passkey")
	require.Contains(t, lab.text("header"), "Sam Synthetic · City Lab")

	clinic := newBrowser(t, site.URL)
	clinic.visit(toClinic)
	secret := strings.Join(strings.Fields(clinic.text("#totp-key")), "")
	clinic.fill("password", Password, "code", Code(secret, 0))
	clinic.follow("[name=code]")
	clinic.follow(`header a[href$="/new"]`)
	clinic.fill("family", Secret, "service", "Fasting glucose", "performer", "city-lab")
	clinic.follow(`main form[method=post] .actions button`)
	clinic.follow(".who button")

	alert := mail.Await("robin@example.org", 1)
	require.Equal(t, "Orderloop: 1 escalation (routine)", alert.Subject)
	require.NotRegexp(t, Secret+"|glucose", alert.Raw)
	clinic.visit(regexp.MustCompile(`http://\S+`).FindString(alert.Body))
	require.Equal(t, "Sign in", clinic.text("h1"))
	clinic.fill("email", "robin@example.org", "password", Password, "code", Code(secret, 1))
	clinic.follow("#use-password")
	require.Contains(t, clinic.text("h1"), "Fasting glucose")
	clinic.await("#timeline", "by e-mail to Robin Synthetic")
	require.Contains(t, clinic.text("#timeline"), "Robin Synthetic, as Hill Clinic,")
	require.Len(t, mail.Mails(""), 1)

	operator.do(operator.press(`[data-email="sam@example.org"] summary`))
	operator.follow(`[value=reset]`)
	lab.do(chromedp.Reload())
	lab.load(http.StatusUnauthorized, lab.press("#use-passkey"))
}

func TestAPasskeyWorksOnlyOnceForEachChallengeAndOnlyWithItsOwnerThere(t *testing.T) {
	s := newScene(t)
	root := strings.Replace(shared.URL, "127.0.0.1", "localhost", 1)
	b := newBrowser(t, root)
	device := b.withPasskeys()
	b.open(strings.TrimPrefix(s.Lab.Invite("Sam Synthetic", "staff").Text("invitation"), shared.URL))
	b.follow("#use-passkey")
	b.open("/console/account")
	b.load(http.StatusConflict, b.press("[value=remove-passkey]"))
	b.follow("[value=change-sign-in]")
	b.do(b.press("#use-passkey"))
	b.await("[role=status]", "already has a passkey")

	// answer has the device answer the sign-in page, and returns the form without sending it.
	nobody := &Party{T: t, URL: root}
	answer := func(fault webauthn.SetResponseOverrideBitsParams) url.Values {
		fault.AuthenticatorID = device
		_, err := chromedp.Call(b.ctx, webauthn.SetResponseOverrideBits, fault)
		require.NoError(t, err)
		b.open("/console/sign-in")
		evaluate[bool](b, `HTMLFormElement.prototype.submit = () => {}; true`)
		b.do(b.press("#use-passkey"))
		Until(t, "the device has answered", func() bool { return b.all("[name=passkey]", "value")[0] != "" })
		return url.Values{"passkey": b.all("[name=passkey]", "value"), "ceremony": b.all("[name=ceremony]", "value")}
	}
	for _, fault := range []webauthn.SetResponseOverrideBitsParams{{IsBogusSignature: new(true)}, {IsBadUV: new(true)}} {
		require.Equal(t, http.StatusUnauthorized, nobody.Form("/console/sign-in", answer(fault)).Code)
	}
	form := answer(webauthn.SetResponseOverrideBitsParams{})
	other := url.Values{"passkey": form["passkey"], "ceremony": {nobody.Get("/console/sign-in").Hidden("ceremony")}}
	require.Equal(t, http.StatusUnauthorized, nobody.Form("/console/sign-in", other).Code)
	require.Equal(t, map[int]int{http.StatusSeeOther: 1, http.StatusUnauthorized: 3},
		Tally(Together(4, func(int) *Response { return nobody.Form("/console/sign-in", form) })))
}

func TestOnAnExistingSiteACommandMakesTheSetUpLink(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	first := site.replica("both")
	require.Contains(t, first.said(), "There is no mail server")
	stale, operator := joinLink.FindString(first.said()), first.Operator(t)
	lonely := first.Party(t, "lonely")
	second := site.replica("api")
	require.NotRegexp(t, joinLink, second.said())
	require.Contains(t, second.said(), "Nothing can reach "+lonely.ID)

	link := func(args ...string) string {
		printed, err := command(append([]string{"setup-link", "--database-url", site.url}, args...)...).Output()
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(string(printed), second.URL+"/console/join"), "%s", printed)
		return strings.TrimSpace(string(printed))
	}
	form := operator.JoinForm(link())
	form.Set("name", "Olive Synthetic")
	require.Equal(t, http.StatusUnprocessableEntity, operator.Anonymous().Form("/console/join", form).Code)
	form.Set("email", "olive@example.org")
	olive := operator.Entered(operator.Anonymous().Form("/console/join", form))
	olive.Page("/console/setup/audit", http.StatusOK)
	operator.Anonymous().Page(stale, http.StatusGone)

	back := operator.Join(Doc{"invitation": link("Olive@example.org")})
	require.Contains(t, back.Page("/console/setup", http.StatusOK), "Olive Synthetic")
	require.Equal(t, http.StatusSeeOther, olive.Get("/console/setup").Code)
	require.Len(t, operator.Get("/admin/parties/@operator/people").OK().Docs("people"), 1)
}

func TestTheSetUpPagesAreAccessible(t *testing.T) {
	s := newScene(t)
	s.Lab = s.Party("lab", "contacts", List{Doc{"email": "desk@example.org"}})
	partner := NewPlainServer(t)
	s.Place(s.Request("priority", "stat"))
	at, administrator := "/console/setup/parties/"+s.Lab.ID+"/", s.Lab.Person("Ada Synthetic", "administrator")
	administrator.Send(at+"contacts", "do", "add", "address", partner.URL+"/hooks/a")
	administrator.Send(at+"services", "do", "add", "name", "Echocardiography", "code", "40701008", "system", "http://snomed.info/sct")
	Until(t, "the demo shows the mail", func() bool { return strings.Contains(s.Lab.Page("/console/mails", http.StatusOK), "stat order") })
	require.NotContains(t, s.Clinic.Page("/console/mails", http.StatusOK), "desk@example.org")

	b := newBrowser(t, strings.Replace(shared.URL, "127.0.0.1", "localhost", 1))
	b.withPasskeys()
	b.checkPages(namedPage{"sign-in", "/console/sign-in"},
		namedPage{"join", strings.TrimPrefix(s.Operator().Invite("Olive Synthetic", "administrator").Text("invitation"), shared.URL)})
	b.follow("#use-passkey")
	b.checkPages(namedPage{"account", "/console/account"}, namedPage{"mails", "/console/mails"}, namedPage{"setup", "/console/setup"},
		namedPage{"contacts", at + "contacts"}, namedPage{"services", at + "services"}, namedPage{"tokens", at + "tokens"},
		namedPage{"settings", at + "settings"}, namedPage{"policies", "/console/setup/policies"},
		namedPage{"audit", "/console/setup/audit?patient=" + s.Patient.Text("id")})
	b.open(at + "people")
	b.fill("name", "Sam Synthetic", "email", "sam@example.org")
	b.follow("#add button")
	b.do(b.press("tbody summary"))
	b.checkPage("people")
	b.open(at + "partner")
	b.fill("base", partner.URL, "send", "task")
	b.follow("[value=save]")
	b.follow("[value=check]")
	require.Contains(t, b.text("#check"), "ready")
	b.checkPage("partner")
}
