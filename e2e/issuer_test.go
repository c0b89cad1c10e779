package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// issuer is an OpenID Connect provider on loopback. It signs in whoever is next, without asking.
type issuer struct {
	*Listener
	mu      sync.Mutex
	keys    []jose.JSONWebKey
	next    Doc
	granted map[string]url.Values
	// refresh is the one refresh token that works, if it gives any.
	refresh string
}

func newKey() jose.JSONWebKey {
	return jose.JSONWebKey{Key: Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: Unique("key"), Use: "sig"}
}

func newIssuer(t *testing.T) *issuer {
	i := &issuer{keys: []jose.JSONWebKey{newKey()}, granted: map[string]url.Values{}}
	i.Listener = Listen(t, func(w http.ResponseWriter, r *http.Request) {
		i.mu.Lock()
		defer i.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		answer := Doc{"issuer": i.URL, "jwks_uri": i.URL + "/keys", "authorization_endpoint": i.URL + "/authorize", "token_endpoint": i.URL + "/token"}
		switch r.URL.Path {
		case "/keys":
			public := List{Doc{"kty": "unheard-of"}}
			for _, key := range i.keys {
				public = append(public, key.Public())
			}
			answer = Doc{"keys": public}
		case "/authorize":
			code, asked := rand.Text(), r.URL.Query()
			i.granted[code] = asked
			http.Redirect(w, r, asked.Get("redirect_uri")+"?code="+code+"&state="+asked.Get("state"), http.StatusFound) //nolint:gosec // That is what an issuer does.
			return
		case "/token":
			if r.FormValue("grant_type") == "refresh_token" {
				answer = i.renew(w, r.FormValue("refresh_token"))
				break
			}
			asked, proof := i.granted[r.FormValue("code")], sha256.Sum256([]byte(r.FormValue("code_verifier")))
			delete(i.granted, r.FormValue("code"))
			answer = Doc{"access_token": "unused", "refresh_token": i.refresh, "id_token": i.sign(i.keys[0], Doc{"aud": "console", "nonce": asked.Get("nonce")}.With(PairsOf(i.next)...))}
			if _, password, _ := r.BasicAuth(); password != "console-secret" || asked.Get("code_challenge") != base64.RawURLEncoding.EncodeToString(proof[:]) {
				w.WriteHeader(http.StatusBadRequest)
				answer = Doc{"error": "invalid_grant"}
			}
		}
		_, _ = w.Write(answer.JSON())
	})
	return i
}

func (i *issuer) renew(w http.ResponseWriter, token string) Doc {
	if token != i.refresh {
		w.WriteHeader(http.StatusBadRequest)
		return Doc{"error": "invalid_grant"}
	}
	i.refresh = rand.Text()
	return Doc{"access_token": "unused", "refresh_token": i.refresh, "id_token": i.sign(i.keys[0], Doc{"aud": "console"}.With(PairsOf(i.next)...))}
}

func (i *issuer) set(change func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	change()
}

func (i *issuer) sign(key jose.JSONWebKey, claims Doc) string {
	usual := Doc{"iss": i.URL, "aud": "orders", "sub": "person-7", "name": "Dr Synthetic", "exp": time.Now().Add(time.Hour).Unix(), "scope": "system/*.cruds"}
	signer := Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))
	return Must(Must(signer.Sign(usual.With(PairsOf(claims)...).JSON())).CompactSerialize())
}

// withIssuer is a scene on a server that trusts an issuer.
func withIssuer(t *testing.T) (*Scene, *issuer, func(pairs ...any) *Party) {
	t.Parallel()
	i := newIssuer(t)
	s := SceneAt(t, newSite(t).replica("both", "--oidc-client-secret", "console-secret", "--config", writeFile(t, `
oidc:
  issuer: `+i.URL+`
  audience: orders
  client_id: console
  key_age: 1s
  callers:
    - {claim: realm.roles, value: admins, role: operator}
    - {claim: realm.roles, value: auditors, role: read-only-operator}
    - {claim: org}
`)))
	return s, i, func(pairs ...any) *Party {
		claims := Doc{"org": s.Lab.ID}
		for n := 0; n < len(pairs); n += 2 {
			claims[pairs[n].(string)] = pairs[n+1]
		}
		return &Party{T: t, URL: s.Server.Self().URL, Token: i.sign(i.keys[0], claims)}
	}
}

func TestAnIssuersTokenIsAPartyAndAPerson(t *testing.T) {
	s, i, as := withIssuer(t)
	_, task := s.Ordered()
	as().Do(task, "accept")
	provenance := s.Clinic.Only("Provenance?activity=accept&agent:identifier=" + i.URL + "|person-7")
	require.Equal(t, s.Lab.Org()+" Dr Synthetic", provenance.Text("agent.who.reference")+" "+provenance.Text("agent.who.display"))
	require.Contains(t, s.Clinic.Page(s.Clinic.Worklist("")[0], http.StatusOK), "Dr Synthetic, as lab, accepted")
	s.Operator().Only("AuditEvent?agent:identifier=" + i.URL + "|person-7")

	as("org", s.Party("stranger").ID).CannotRead(task)
	as("org", "unregistered").Get("Task").Refused(http.StatusForbidden, "not registered")
	as("org", "@operator").Get("Task").Refused(http.StatusForbidden, "no rule")
	as("org", List{s.Lab.ID, s.Clinic.ID}).Get("Task").Refused(http.StatusForbidden, "no rule")
	as("realm", Doc{"roles": List{"staff", "admins"}}).Get("/admin/parties").OK()
	auditor := as("realm", Doc{"roles": List{"auditors"}})
	auditor.Read(task)
	auditor.Op(task, "reassign").Refused(http.StatusForbidden, "system/Task.u")
	require.Equal(t, http.StatusUnauthorized, as().Form("/console/sign-in", url.Values{"token": {as().Token}}).Code)

	smart := (&Party{T: t, URL: s.Server.Self().URL}).Get(".well-known/smart-configuration").OK()
	require.Equal(t, i.URL+"/token", smart.Text("token_endpoint"))
	require.Contains(t, smart.Texts("capabilities"), "permission-v2")
	(&Party{T: t, URL: shared.URL}).Get(".well-known/smart-configuration").Refused(http.StatusNotFound, "issuer")
}

func TestTokensThatTheIssuerDidNotMeanForUsAreRefused(t *testing.T) {
	s, i, as := withIssuer(t)
	good := as()
	good.Get("Task").OK()
	parts, encode := strings.Split(good.Token, "."), base64.RawURLEncoding.EncodeToString
	impostor := newKey()
	impostor.KeyID = i.keys[0].KeyID
	shared := Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: Must(i.keys[0].Public().MarshalJSON())}, nil))
	for why, token := range map[string]string{
		"expired":                as("exp", time.Now().Add(-time.Minute).Unix()).Token,
		"with no end":            as("exp", nil).Token,
		"not yet valid":          as("nbf", time.Now().Add(time.Hour).Unix()).Token,
		"for another audience":   as("aud", "another").Token,
		"for the console":        as("aud", "console").Token,
		"from another issuer":    as("iss", i.URL+"/other").Token,
		"unsigned":               encode([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"altered":                parts[0] + "." + strings.Split(as("org", s.Clinic.ID).Token, ".")[1] + "." + parts[2],
		"signed by another key":  i.sign(impostor, Doc{"org": s.Lab.ID}),
		"signed by an unknown":   i.sign(newKey(), Doc{"org": s.Lab.ID}),
		"signed with public key": Must(Must(shared.Sign(Must(base64.RawURLEncoding.DecodeString(parts[1])))).CompactSerialize()),
	} {
		require.Equal(t, http.StatusUnauthorized, (&Party{T: t, URL: s.Server.Self().URL, Token: token}).Get("Task").Code, why)
	}
}

func TestTheIssuersKeysRotateAndItsOutageStopsNobodyKnown(t *testing.T) {
	s, i, as := withIssuer(t)
	old := as()
	old.Get("Task").OK()
	i.set(func() { i.keys = []jose.JSONWebKey{newKey(), i.keys[0]} })
	as().Get("Task").OK()
	old.Get("Task").OK()
	i.set(func() { i.keys = i.keys[:1] })
	Until(t, "the withdrawn key is refused", func() bool { return old.Get("Task").Code == http.StatusUnauthorized })

	unknown, calls := &Party{T: t, URL: s.Server.Self().URL, Token: i.sign(newKey(), nil)}, len(i.Received("GET /keys"))
	require.Equal(t, map[int]int{http.StatusUnauthorized: 40}, Tally(Together(40, func(int) *Response { return unknown.Get("Task") })))
	require.Less(t, len(i.Received("GET /keys"))-calls, 20, "unknown keys share their look-ups")

	i.AnswerWith(http.StatusBadGateway)
	unknown.Get("Task").Refused(http.StatusServiceUnavailable, "identity provider")
	as().Get("Task").OK()
	s.Lab.Get("Task").OK()
}

func TestStaffSignInThroughTheIssuer(t *testing.T) {
	s, i, _ := withIssuer(t)
	_, task := s.Ordered()
	page := s.Lab.Worklist("")[0]
	i.set(func() { i.next = Doc{"org": s.Lab.ID} })
	b := newBrowser(t, s.Server.Self().URL)
	b.open(page)
	b.follow(`a[href*="/sign-in/oidc"]`)
	require.Contains(t, b.text("header"), "Dr Synthetic · lab")
	b.act(task, "reject", "reason", "We lack the reagent")
	require.Contains(t, b.text("#timeline"), "Dr Synthetic, as lab, declined")

	// comeBack follows a sign-in up to the issuer's answer.
	nobody := &Party{T: t, URL: s.Server.Self().URL}
	comeBack := func(claims Doc) (*Party, string) {
		i.set(func() { i.next = claims })
		begun := nobody.Get("/console/sign-in/oidc")
		cookie, _, _ := strings.Cut(begun.Header.Get("Set-Cookie"), ";")
		return nobody.With("Cookie", cookie), nobody.Get(begun.Header.Get("Location")).Header.Get("Location")
	}
	victim, _ := comeBack(nil)
	browser, answer := comeBack(Doc{"org": s.Lab.ID})
	require.Contains(t, victim.Page(answer, http.StatusUnauthorized), "not begun in this browser")
	require.Equal(t, http.StatusSeeOther, browser.Get(answer).Code)
	require.Contains(t, browser.Page(answer, http.StatusUnauthorized), "invalid_grant")
	browser, answer = comeBack(Doc{"org": s.Lab.ID, "nonce": "another"})
	require.Contains(t, browser.Page(answer, http.StatusUnauthorized), "another sign-in")
	browser, answer = comeBack(nil)
	require.Contains(t, browser.Page(answer, http.StatusForbidden), "no rule")
}
