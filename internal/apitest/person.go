package apitest

import (
	"cmp"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"
)

// Password is that of every person in the tests.
const Password = "correct horse synthetic staple"

// Account is a person who has joined with a password.
type Account struct {
	// Party is a client with the person's session.
	*Party
	PersonID, Email, TOTP string
}

// Code returns the code that an authenticator app shows some steps from now.
func Code(secret string, steps int) string {
	return Must(totp.GenerateCode(secret, time.Now().Add(time.Duration(steps)*30*time.Second)))
}

// Anonymous returns a client of the same site with no credential.
func (p *Party) Anonymous() *Party { return &Party{T: p.T, ID: p.ID, URL: p.URL} }

// Hidden returns the value of a page's first hidden field with a name.
func (r *Response) Hidden(name string) string {
	r.T.Helper()
	match := regexp.MustCompile(`type="hidden" name="` + name + `" value="([^"]*)"`).FindSubmatch(r.Body)
	require.NotNil(r.T, match, "%s has no field %s: %s", r.What, name, r.Body)
	return html.UnescapeString(string(match[1]))
}

// Entered returns a client with the session that an answer has opened.
func (p *Party) Entered(answer *Response) *Party {
	p.T.Helper()
	require.Equal(p.T, http.StatusSeeOther, answer.Code, "%s: %s", answer.What, answer.Body)
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	in := p.Anonymous().With("Cookie", cookie, "Sec-Fetch-Site", "same-origin")
	in.Proof = in.Get("/console/deliveries").Hidden("proof")
	return in
}

// JoinForm opens an invitation's page, and fills it in with a password.
func (p *Party) JoinForm(link string) url.Values {
	p.T.Helper()
	page := p.Anonymous().Get(link)
	secret := page.Hidden("totp")
	return url.Values{"invitation": {page.Hidden("invitation")}, "totp": {secret}, "password": {Password}, "code": {Code(secret, 0)}}
}

// Invite has the operator add a person to the party. It returns the person, with their link.
func (p *Party) Invite(name, role string, pairs ...any) Doc {
	p.T.Helper()
	person := Doc{"name": name, "role": role, "email": Unique("person") + "@synthetic.invalid"}.With(pairs...)
	return p.site.Operator(p.T).Post("/admin/parties/"+cmp.Or(p.ID, "@operator")+"/people", person).Is(http.StatusCreated)
}

// Join follows an invitation.
func (p *Party) Join(invited Doc) *Account {
	p.T.Helper()
	form := p.JoinForm(invited.Text("invitation"))
	return &Account{p.Entered(p.Anonymous().Form("/console/join", form)), invited.Text("person_id"), invited.Text("email"), form.Get("totp")}
}

// Person returns a client that is signed in as a new person of the party: staff, administrator or read-only.
func (p *Party) Person(name, role string) *Party {
	p.T.Helper()
	return p.Join(p.Invite(name, role)).Party
}

// Send sends a form of the console, given as pairs of a field and its value, with the session's proof.
func (p *Party) Send(path string, pairs ...string) *Response {
	p.T.Helper()
	form := url.Values{"proof": {p.Proof}}
	for pair := range slices.Chunk(pairs, 2) {
		form.Add(pair[0], pair[1])
	}
	return p.Form(path, form)
}
