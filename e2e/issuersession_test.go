package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestASessionFollowsItsIssuer(t *testing.T) {
	s, i, _ := withIssuer(t)
	nobody := s.Lab.Anonymous()
	signOn := func(refresh string, claims ...any) *Party {
		i.set(func() { i.refresh, i.next = refresh, Doc{"org": s.Lab.ID}.With(claims...) })
		begun := nobody.Get("/console/sign-in/oidc")
		cookie, _, _ := strings.Cut(begun.Header.Get("Set-Cookie"), ";")
		back := nobody.With("Cookie", cookie).Get(nobody.Get(begun.Header.Get("Location")).Header.Get("Location"))
		cookie, _, _ = strings.Cut(back.Header.Values("Set-Cookie")[1], ";")
		return nobody.With("Cookie", cookie)
	}
	db := Connect(t, s.Server.Self().DatabaseURL)
	pass := func(length string) {
		_, err := db.Exec(t.Context(), `UPDATE sessions SET vouched = vouched - $1::text::interval, asked = asked - $1::text::interval`, length)
		require.NoError(t, err)
	}
	status := func(p *Party) int { return p.Get("Task").Code }

	unrenewable := signOn("")
	pass("59 minutes")
	require.Equal(t, http.StatusOK, status(unrenewable))
	pass("1 minute")
	require.Equal(t, http.StatusUnauthorized, status(unrenewable), "with no refresh token it ends with the ID token")

	renewed := signOn("first")
	for range 2 {
		pass("5 minutes")
		require.Equal(t, map[int]int{http.StatusOK: 8}, Tally(Together(8, func(int) *Response { return renewed.Get("Task") })))
	}
	i.set(func() { i.next = Doc{"org": s.Clinic.ID} })
	pass("5 minutes")
	require.Contains(t, renewed.Page("/console", http.StatusOK), "Dr Synthetic · clinic")
	i.set(func() { i.next = nil })
	pass("5 minutes")
	require.Equal(t, http.StatusUnauthorized, status(renewed), "no rule gives them a party any more")

	disabled := signOn("second")
	i.set(func() { i.refresh = "another" })
	pass("5 minutes")
	require.Equal(t, http.StatusUnauthorized, status(disabled))

	desk, phone := signOn("", "sid", "desk"), signOn("", "sid", "phone")
	logOut := func(claims ...any) int {
		event := Doc{"http://schemas.openid.net/event/backchannel-logout": Doc{}}
		token := i.sign(i.keys[0], Doc{"aud": "console", "events": event}.With(claims...))
		return nobody.Form("/console/sign-in/oidc/logout", url.Values{"logout_token": {token}}).Code
	}
	require.Equal(t, []int{400, 400, 400}, []int{logOut("events", Doc{}), logOut("nonce", "n"), logOut("aud", "another")})
	require.Equal(t, []int{200, 401, 200}, []int{logOut("sid", "desk"), status(desk), status(phone)})
	require.Equal(t, []int{200, 200, 200, 401}, []int{logOut("sub", "another"), status(phone), logOut(), status(phone)})

	waiting := signOn("third")
	i.AnswerWith(http.StatusBadGateway)
	pass("1 hour")
	require.Equal(t, http.StatusOK, status(waiting))
	pass("6 minutes")
	require.Equal(t, http.StatusServiceUnavailable, status(waiting))
	i.Misbehave(nil)
	pass("1 minute")
	require.Equal(t, http.StatusOK, status(waiting))
}
