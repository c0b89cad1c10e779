package exchange_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func (r *rig) check() Doc { return r.Operator().Post("/admin/parties/"+r.party.ID+"/check", nil).OK() }

func TestSigningInWithAnAssertionAndRotatingItsKeys(t *testing.T) {
	r := newRig(t, handRunSite(t), byTask)
	published := func() (keys jose.JSONWebKeySet) {
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, r.site.URL+"/.well-known/jwks.json", nil))
		response, err := http.DefaultClient.Do(request)
		if err != nil { // This runs in the partner's handler, which must not stop the test.
			t.Error(err)
			return keys
		}
		defer func() { _ = response.Body.Close() }()
		assert.NoError(t, json.NewDecoder(response.Body).Decode(&keys))
		return keys
	}
	signedBy, used := make(chan string, 10), map[string]bool{}
	register := func(algorithm jose.SignatureAlgorithm) {
		r.partner.on("POST /token", -1, func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
			calls := r.partner.Received("POST /token")
			form := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/?"+string(calls[len(calls)-1].Body), nil).URL.Query()
			token, claims := Must(jwt.ParseSigned(form.Get("client_assertion"), []jose.SignatureAlgorithm{algorithm})), jwt.Claims{}
			assert.NoError(t, token.Claims(published(), &claims))
			assert.NoError(t, claims.Validate(jwt.Expected{Issuer: "us", Subject: "us", AnyAudience: jwt.Audience{r.partner.URL + "/token"}}))
			assert.LessOrEqual(t, time.Until(claims.Expiry.Time()), 5*time.Minute)
			assert.Equal(t, "client_credentials system/Task.crus urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
				form.Get("grant_type")+" "+form.Get("scope")+" "+form.Get("client_assertion_type"))
			assert.False(t, used[claims.ID])
			used[claims.ID] = true
			signedBy <- token.Headers[0].KeyID
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(Doc{"access_token": "granted", "expires_in": 300}.JSON())
		})
		auth := Doc{"token_url": r.partner.URL + "/token", "client_id": "us", "private_key_jwt": algorithm, "scope": "system/Task.crus"}
		r.site.Register(r.Lab, r.partner.URL, byTask.With("auth", auth))
	}
	register(jose.RS384)
	r.Ordered()
	r.sync(1)
	require.Equal(t, "Bearer granted", r.partner.Received("POST /Task")[0].Header.Get("Authorization"))
	<-signedBy

	register(jose.ES384)
	r.check()
	first := <-signedBy
	r.Operator().Post("/admin/keys/rotate?after=soon", nil).Refused(http.StatusBadRequest, "length of time")
	r.Operator().Post("/admin/keys/rotate", nil).OK()
	require.Len(t, published().Keys, 4)
	r.check()
	require.Equal(t, first, <-signedBy, "new keys are published before they sign")
	r.Operator().Post("/admin/keys/rotate?after=0s", nil).OK()
	r.check()
	require.NotEqual(t, first, <-signedBy)
	require.Len(t, published().Keys, 2)
	for _, key := range published().Keys {
		require.True(t, key.IsPublic())
	}
}

func inPEM(kind string, data []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}))
}

func TestACertificateAndATokenStayWithinTheBase(t *testing.T) {
	r := newRig(t, handRunSite(t), byTask)
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	certificate := Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	trusted, calls := x509.NewCertPool(), make(chan string, 100)
	trusted.AddCert(Must(x509.ParseCertificate(certificate)))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, call *http.Request) {
		calls <- call.URL.Path + " " + Itoa(len(call.TLS.VerifiedChains)) + " " + call.Header.Get("Authorization")
		if strings.HasPrefix(call.URL.Path, "/fhir/") {
			http.Redirect(w, call, "/files/Task", http.StatusTemporaryRedirect)
		}
	}))
	server.TLS, server.Config.ErrorLog = &tls.Config{ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: trusted}, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()

	auth := Doc{
		"token": "theirs", "client_certificate": inPEM("CERTIFICATE", certificate),
		"client_key": inPEM("PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(key))),
	}
	settings := byTask.With("base", server.URL+"/fhir", "auth", auth)
	r.site.Register(r.Lab, server.URL, settings)
	require.Contains(t, r.check().Text("findings.text"), "unknown authority")
	require.Contains(t, r.check().Text("findings.text"), "valid only until")

	r.site.Register(r.Lab, server.URL, settings.With("ca", inPEM("CERTIFICATE", server.Certificate().Raw)))
	r.Ordered()
	r.sync(1)
	require.Equal(t, []string{"/fhir/Task 1 Bearer theirs", "/files/Task 0 "}, []string{<-calls, <-calls})
	require.NotContains(t, string(r.Operator().Get("/admin/parties").Body), "PRIVATE KEY")

	for field, wrong := range map[string]Doc{
		"exchange.ca":                      {"ca": "none"},
		"exchange.create":                  {"create": "patch"},
		"exchange.searches":                {"searches": List{"Patient"}},
		"exchange.auth.client_certificate": {"auth": auth.With("client_key", nil)},
		"exchange.auth.private_key_jwt":    {"auth": Doc{"token_url": server.URL, "client_id": "us", "private_key_jwt": "HS256"}},
	} {
		party := Doc{"name": "lab", "endpoints": List{server.URL}, "exchange": settings.With(PairsOf(wrong)...)}
		r.Operator().Call(http.MethodPut, "/admin/parties/"+r.Lab.ID, party).Refused(http.StatusUnprocessableEntity, field)
	}
}

func TestACheckSaysWhatWillNotWorkAndWritesNothing(t *testing.T) {
	r := newRig(t, handRunSite(t), byRequest)
	require.Equal(t, "true", r.check().Text("ready"))
	r.Operator().Post("/admin/parties/nobody/check", nil).Refused(http.StatusNotFound)
	r.Operator().Post("/admin/parties/"+r.Clinic.ID+"/check", nil).Refused(http.StatusConflict, "exchange.base")

	r.partner.ignores = []string{"identifier"}
	r.offer("ServiceRequest")
	capabilities := Doc{"resourceType": "CapabilityStatement", "fhirVersion": "4.0.1", "rest": List{Doc{"mode": "server", "resource": List{
		Doc{"type": "ServiceRequest", "updateCreate": true, "interaction": List{Doc{"code": "create"}}}, Doc{"type": "DiagnosticReport"},
	}}}}
	r.partner.Misbehave(func(w http.ResponseWriter, call *http.Request, proceed http.HandlerFunc) {
		switch call.URL.Path {
		case "/metadata":
			_, _ = w.Write(capabilities.JSON())
		case "/ServiceRequest":
			proceed(w, call)
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	})
	checkup := r.check()
	require.Equal(t, "false", checkup.Text("ready"))
	for _, words := range []string{
		"ignores identifier in a search of ServiceRequest", `"create": "put"`, "revocations cannot be sent",
		"DiagnosticReport cannot be searched by based-on", "Procedure is not searched for",
	} {
		require.Contains(t, checkup.Text("findings.text"), words)
	}
	require.Len(t, r.partner.Received("GET"), len(r.partner.Received("")))
}
