package console

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/loopback"
)

var signInPage = page{Title: "Sign in"}

func (v *visit) signInPage() error {
	if v.field("link") == "" {
		return v.render(http.StatusOK, "sign-in", signInPage)
	}
	return v.enter(v.Gate.FollowLink(v.ctx, v.field("link")))
}

// signIn takes whichever of the page's three forms was sent.
func (v *visit) signIn() error {
	switch r := v.c.Request; {
	case r.PostForm.Has("passkey"):
		return v.enter(v.Gate.SignInByPasskey(v.ctx, r, v.root(), v.passkeyAnswer()))
	case r.PostForm.Has("email"):
		return v.enter(v.Gate.SignInByPassword(v.ctx, r, v.field("email"), r.PostForm.Get("password"), v.field("code")))
	default:
		return v.enter(v.Gate.SignIn(v.ctx, strings.TrimPrefix(strings.TrimSpace(r.PostForm.Get("token")), "Bearer ")))
	}
}

func (v *visit) passkeyAnswer() identity.PasskeyAnswer {
	return identity.PasskeyAnswer{State: v.field("ceremony"), Response: v.field("passkey")}
}

// PasskeySignIn is nil where passkeys cannot be used.
func (p page) PasskeySignIn() (*identity.Ceremony, error) { return p.Gate.BeginPasskeySignIn(p.root()) }

// AtLocalhost returns a console page's URL by the name localhost, if the site was opened by this machine's own IP address.
// Passkeys work only by a name.
func (p page) AtLocalhost(to string, pairs ...any) string {
	root, err := url.Parse(p.root())
	if err != nil || p.PublicURL != "" || root.Hostname() == "localhost" || !loopback.Is(root.Hostname()) {
		return ""
	}
	return strings.TrimSuffix(root.Scheme+"://localhost:"+root.Port(), ":") + p.Link(to, pairs...)
}

// logOut is called by the issuer, and not by a browser.
func (v *visit) logOut() error {
	err := v.Gate.LogOut(v.ctx, v.c.Request.PostForm.Get("logout_token"))
	if err == nil {
		v.c.Status(http.StatusOK)
	}
	return err
}

const (
	signOnReturn = "/console/sign-in/oidc/return"
	signOnCookie = "orderloop_sign_on"
)

func (v *visit) beginSignOn() error {
	const seconds = 600
	link, secret, err := v.Gate.BeginSignOn(v.ctx, v.root()+signOnReturn)
	if err != nil {
		return v.retry("sign-in", signInPage, err)
	}
	v.setCookie(signOnCookie, secret+"."+url.QueryEscape(v.field("next")), seconds)
	v.c.Redirect(http.StatusSeeOther, link)
	return nil
}

func (v *visit) endSignOn() error {
	cookie, _ := v.c.Cookie(signOnCookie)
	secret, next, _ := strings.Cut(cookie, ".")
	v.setCookie(signOnCookie, "", -1)
	v.c.Request.Form.Set("next", next)
	return v.enter(v.Gate.EndSignOn(v.ctx, v.root()+signOnReturn, secret, v.c.Request.URL.Query()))
}

func (v *visit) enter(secret string, err error) error {
	if err != nil {
		return v.retry("sign-in", signInPage, err)
	}
	v.keepSession(secret)
	return v.goOn(v.field("next"))
}

func (v *visit) keepSession(secret string) {
	v.setCookie(identity.CookieName, secret, int(identity.SessionLife.Seconds()))
}

// goOn leads only to our own pages, whatever the link that brought the user here said.
func (v *visit) goOn(next string) error {
	if (strings.HasPrefix(next, "/console") || strings.HasPrefix(next, "/temporal")) && !strings.Contains(next, "/.") && !strings.Contains(next, `\`) {
		return v.redirect(next)
	}
	return v.home()
}

func (v *visit) setCookie(name, value string, maxAge int) {
	http.SetCookie(v.c.Writer, &http.Cookie{ //nolint:gosec // Secure is set wherever browsers reach us over TLS.
		Name: name, Value: value, Path: v.prefix + "/", MaxAge: maxAge,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(v.root(), "https:"),
	})
}

func (v *visit) signOut() error {
	if err := v.Gate.SignOut(v.ctx, v.caller); err != nil {
		return err
	}
	v.setCookie(identity.CookieName, "", -1)
	return v.redirect("/console/sign-in")
}
