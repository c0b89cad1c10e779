package console

import (
	"net/http"
	"strings"

	"github.com/orderloop/orderloop/internal/identity"
)

var signInPage = page{Title: "Sign in"}

func (v *visit) signInPage() error {
	if v.field("link") == "" {
		return v.render(http.StatusOK, "sign-in", signInPage)
	}
	return v.enter(v.Gate.FollowLink(v.ctx, v.field("link")))
}

func (v *visit) signIn() error {
	return v.enter(v.Gate.SignIn(v.ctx, strings.TrimPrefix(strings.TrimSpace(v.c.Request.PostForm.Get("token")), "Bearer ")))
}

func (v *visit) enter(secret string, err error) error {
	if err != nil {
		return v.retry("sign-in", signInPage, err)
	}
	v.setCookie(identity.CookieName, secret, int(identity.SessionLife.Seconds()))
	return v.goOn(v.field("next"))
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
