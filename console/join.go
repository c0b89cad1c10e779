package console

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/identity"
)

type joinData struct {
	identity.Invitee
	PartyName string
	// Passkey is nil where none can be made.
	Passkey *identity.Ceremony
	// Secret is for the person's authenticator app. QR holds it too, and Key is it in groups, for typing.
	Secret, Key      string
	QR               symbol
	ShortestPassword int
}

func (v *visit) loadJoin() (page, error) {
	invitee, err := v.Gate.Invitee(v.ctx, v.field("invitation"))
	if err != nil {
		return page{}, err
	}
	d := &joinData{Invitee: invitee, Secret: v.c.Request.PostForm.Get("totp"), ShortestPassword: identity.ShortestPassword}
	if !identity.IsTOTPSecret(d.Secret) { // After a slip the page keeps the one that the app already has.
		d.Secret = v.enrolmentSecret()
	}
	for group := range slices.Chunk([]byte(d.Secret), 4) {
		d.Key += string(group) + " "
	}
	if d.PartyName, err = v.Store.PartyName(v.ctx, d.Party); err != nil {
		return page{}, err
	}
	account := strings.TrimSpace(d.Email + " " + strings.TrimPrefix(string(d.Party), "@"))
	if d.QR, err = newSymbol(identity.TOTPLink(d.Secret, account)); err != nil {
		return page{}, err
	}
	d.Passkey, err = v.Gate.BeginPasskey(v.ctx, v.root(), d.Person)
	return page{Title: "Set up your sign-in", Data: d}, err
}

// enrolmentSecret is the same each time that one browser opens one invitation, as a phone reloads the page after a visit to the app.
// Whoever else has seen the link gets another.
func (v *visit) enrolmentSecret() string {
	const name, seconds = "orderloop_join", 3600
	browser, err := v.c.Cookie(name)
	if err != nil {
		browser = rand.Text()
		v.setCookie(name, browser, seconds)
	}
	return v.Gate.TOTPSecret(browser, v.field("invitation"))
}

func (v *visit) joinPage() error {
	p, err := v.loadJoin()
	if err != nil {
		return err
	}
	return v.render(http.StatusOK, "join", p)
}

func (v *visit) join() error {
	p, err := v.loadJoin()
	if err != nil {
		return err
	}
	secret, err := v.Gate.Join(v.ctx, v.c.Request, v.root(), identity.Joining{
		Invitation: v.field("invitation"), Name: v.field("name"), Email: v.field("email"), Passkey: v.passkeyAnswer(),
		Password: v.c.Request.PostForm.Get("password"), TOTP: v.field("totp"), Code: v.field("code"),
	})
	if err != nil {
		return v.retry("join", p, err)
	}
	v.keepSession(secret)
	switch d, _ := p.Data.(*joinData); {
	case d.New:
		return v.redirect("/console/setup")
	case d.Joined():
		return v.redirect("/console/account?done=sign-in")
	default:
		return v.home()
	}
}
