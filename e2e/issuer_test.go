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
)

// issuer is an OpenID Connect provider on loopback. It signs in whoever is next, without asking.
type issuer struct {
	*listener
	mu      sync.Mutex
	keys    []jose.JSONWebKey
	next    doc
	granted map[string]url.Values
}

func newKey() jose.JSONWebKey {
	return jose.JSONWebKey{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: unique("key"), Use: "sig"}
}

func newIssuer(t *testing.T) *issuer {
	i := &issuer{keys: []jose.JSONWebKey{newKey()}, granted: map[string]url.Values{}}
	i.listener = listen(t, func(w http.ResponseWriter, r *http.Request) {
		i.mu.Lock()
		defer i.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		answer := doc{"issuer": i.URL, "jwks_uri": i.URL + "/keys", "authorization_endpoint": i.URL + "/authorize", "token_endpoint": i.URL + "/token"}
		switch r.URL.Path {
		case "/keys":
			public := list{doc{"kty": "unheard-of"}}
			for _, key := range i.keys {
				public = append(public, key.Public())
			}
			answer = doc{"keys": public}
		case "/authorize":
			code, asked := rand.Text(), r.URL.Query()
			i.granted[code] = asked
			http.Redirect(w, r, asked.Get("redirect_uri")+"?code="+code+"&state="+asked.Get("state"), http.StatusFound) //nolint:gosec // That is what an issuer does.
			return
		case "/token":
			asked, proof := i.granted[r.FormValue("code")], sha256.Sum256([]byte(r.FormValue("code_verifier")))
			delete(i.granted, r.FormValue("code"))
			answer = doc{"access_token": "unused", "id_token": i.sign(i.keys[0], doc{"aud": "console", "nonce": asked.Get("nonce")}.with(pairsOf(i.next)...))}
			if _, password, _ := r.BasicAuth(); password != "console-secret" || asked.Get("code_challenge") != base64.RawURLEncoding.EncodeToString(proof[:]) {
				w.WriteHeader(http.StatusBadRequest)
				answer = doc{"error": "invalid_grant"}
			}
		}
		_, _ = w.Write(answer.json())
	})
	return i
}

func (i *issuer) set(change func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	change()
}

func (i *issuer) sign(key jose.JSONWebKey, claims doc) string {
	usual := doc{"iss": i.URL, "aud": "orders", "sub": "person-7", "name": "Dr Synthetic", "exp": time.Now().Add(time.Hour).Unix(), "scope": "system/*.cruds"}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))
	return must(must(signer.Sign(usual.with(pairsOf(claims)...).json())).CompactSerialize())
}

// withIssuer is a scene on a server that trusts an issuer.
func withIssuer(t *testing.T) (*scene, *issuer, func(pairs ...any) *party) {
	t.Parallel()
	i := newIssuer(t)
	s := sceneAt(t, newSite(t).replica("both", "--oidc-client-secret", "console-secret", "--config", writeFile(t, `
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
	return s, i, func(pairs ...any) *party {
		claims := doc{"org": s.lab.id}
		for n := 0; n < len(pairs); n += 2 {
			claims[pairs[n].(string)] = pairs[n+1]
		}
		return &party{t: t, url: s.server.URL, token: i.sign(i.keys[0], claims)}
	}
}

func TestAnIssuersTokenIsAPartyAndAPerson(t *testing.T) {
	s, i, as := withIssuer(t)
	_, task := s.ordered()
	as().do(task, "accept")
	provenance := s.clinic.only("Provenance?activity=accept&agent:identifier=" + i.URL + "|person-7")
	require.Equal(t, s.lab.org()+" Dr Synthetic", provenance.text("agent.who.reference")+" "+provenance.text("agent.who.display"))
	require.Contains(t, s.clinic.page(s.clinic.worklist("")[0], http.StatusOK), "Dr Synthetic, as lab, accepted")
	s.operator().only("AuditEvent?agent:identifier=" + i.URL + "|person-7")

	as("org", s.party("stranger").id).cannotRead(task)
	as("org", "unregistered").get("Task").refused(http.StatusForbidden, "not registered")
	as("org", "@operator").get("Task").refused(http.StatusForbidden, "no rule")
	as("org", list{s.lab.id, s.clinic.id}).get("Task").refused(http.StatusForbidden, "no rule")
	as("realm", doc{"roles": list{"staff", "admins"}}).get("/admin/parties").ok()
	auditor := as("realm", doc{"roles": list{"auditors"}})
	auditor.read(task)
	auditor.op(task, "reassign").refused(http.StatusForbidden, "system/Task.u")
	require.Equal(t, http.StatusUnauthorized, as().form("/console/sign-in", url.Values{"token": {as().token}}).code)

	smart := (&party{t: t, url: s.server.URL}).get(".well-known/smart-configuration").ok()
	require.Equal(t, i.URL+"/token", smart.text("token_endpoint"))
	require.Contains(t, smart.texts("capabilities"), "permission-v2")
	(&party{t: t, url: shared.URL}).get(".well-known/smart-configuration").refused(http.StatusNotFound, "issuer")
}

func TestTokensThatTheIssuerDidNotMeanForUsAreRefused(t *testing.T) {
	s, i, as := withIssuer(t)
	good := as()
	good.get("Task").ok()
	parts, encode := strings.Split(good.token, "."), base64.RawURLEncoding.EncodeToString
	impostor := newKey()
	impostor.KeyID = i.keys[0].KeyID
	shared := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: must(i.keys[0].Public().MarshalJSON())}, nil))
	for why, token := range map[string]string{
		"expired":                as("exp", time.Now().Add(-time.Minute).Unix()).token,
		"with no end":            as("exp", nil).token,
		"not yet valid":          as("nbf", time.Now().Add(time.Hour).Unix()).token,
		"for another audience":   as("aud", "another").token,
		"for the console":        as("aud", "console").token,
		"from another issuer":    as("iss", i.URL+"/other").token,
		"unsigned":               encode([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"altered":                parts[0] + "." + strings.Split(as("org", s.clinic.id).token, ".")[1] + "." + parts[2],
		"signed by another key":  i.sign(impostor, doc{"org": s.lab.id}),
		"signed by an unknown":   i.sign(newKey(), doc{"org": s.lab.id}),
		"signed with public key": must(must(shared.Sign(must(base64.RawURLEncoding.DecodeString(parts[1])))).CompactSerialize()),
	} {
		require.Equal(t, http.StatusUnauthorized, (&party{t: t, url: s.server.URL, token: token}).get("Task").code, why)
	}
}

func TestTheIssuersKeysRotateAndItsOutageStopsNobodyKnown(t *testing.T) {
	s, i, as := withIssuer(t)
	old := as()
	old.get("Task").ok()
	i.set(func() { i.keys = []jose.JSONWebKey{newKey(), i.keys[0]} })
	as().get("Task").ok()
	old.get("Task").ok()
	i.set(func() { i.keys = i.keys[:1] })
	until(t, "the withdrawn key is refused", func() bool { return old.get("Task").code == http.StatusUnauthorized })

	unknown, calls := &party{t: t, url: s.server.URL, token: i.sign(newKey(), nil)}, len(i.received("GET /keys"))
	require.Equal(t, map[int]int{http.StatusUnauthorized: 40}, tally(together(40, func(int) *response { return unknown.get("Task") })))
	require.Less(t, len(i.received("GET /keys"))-calls, 20, "unknown keys share their look-ups")

	i.answerWith(http.StatusBadGateway)
	unknown.get("Task").refused(http.StatusServiceUnavailable, "identity provider")
	as().get("Task").ok()
	s.lab.get("Task").ok()
}

func TestStaffSignInThroughTheIssuer(t *testing.T) {
	s, i, _ := withIssuer(t)
	_, task := s.ordered()
	page := s.lab.worklist("")[0]
	i.set(func() { i.next = doc{"org": s.lab.id} })
	b := newBrowser(t, s.server.URL)
	b.open(page)
	b.follow(`a[href*="/sign-in/oidc"]`)
	require.Contains(t, b.text("header"), "Dr Synthetic · lab")
	b.act(task, "reject", "reason", "We lack the reagent")
	require.Contains(t, b.text("#timeline"), "Dr Synthetic, as lab, declined")

	// comeBack follows a sign-in up to the issuer's answer.
	nobody := &party{t: t, url: s.server.URL}
	comeBack := func(claims doc) (*party, string) {
		i.set(func() { i.next = claims })
		begun := nobody.get("/console/sign-in/oidc")
		cookie, _, _ := strings.Cut(begun.header.Get("Set-Cookie"), ";")
		return nobody.with("Cookie", cookie), nobody.get(begun.header.Get("Location")).header.Get("Location")
	}
	victim, _ := comeBack(nil)
	browser, answer := comeBack(doc{"org": s.lab.id})
	require.Contains(t, victim.page(answer, http.StatusUnauthorized), "not begun in this browser")
	require.Equal(t, http.StatusSeeOther, browser.get(answer).code)
	require.Contains(t, browser.page(answer, http.StatusUnauthorized), "invalid_grant")
	browser, answer = comeBack(doc{"org": s.lab.id, "nonce": "another"})
	require.Contains(t, browser.page(answer, http.StatusUnauthorized), "another sign-in")
	browser, answer = comeBack(nil)
	require.Contains(t, browser.page(answer, http.StatusForbidden), "no rule")
}
