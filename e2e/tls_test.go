package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// certify writes a new self-signed certificate and its key to one file, and returns a client that trusts only that.
func certify(t *testing.T, path string) *http.Client {
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))})
	require.NoError(t, os.WriteFile(path, append(certificate, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))})...), 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificate)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
}

func TestItServesTLSAndTakesUpARenewedCertificate(t *testing.T) {
	t.Parallel()
	path := writeFile(t, "")
	first := certify(t, path)
	s := newSite(t).replica("api", "--tls-cert", path, "--tls-key", path)
	reaches := func(c *http.Client) bool {
		answer, err := c.Do(Must(http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL+"/fhir/metadata", nil)))
		if err != nil {
			return false
		}
		defer func() { _ = answer.Body.Close() }()
		require.Equal(t, s.URL+"/fhir", Parse(t, Must(io.ReadAll(answer.Body))).Text("implementation.url"))
		require.NotEmpty(t, answer.Header.Get("Strict-Transport-Security"))
		return true
	}
	require.True(t, reaches(first))
	second := certify(t, path)
	Until(t, "the new certificate is served", func() bool { return reaches(second) })
	require.False(t, reaches(first))
}

func TestPlainHTTPStaysOnLoopbackUnlessAProxyIsInFront(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"0.0.0.0:0", ":0"} {
		require.Contains(t, fails(t, "serve", "--data", t.TempDir(), "--listen", address), "--behind-proxy")
	}
	forwarded := func(s *server) string {
		operator := s.Operator(t)
		answer := operator.With("X-Forwarded-Proto", "https", "X-Forwarded-For", "198.51.100.1, 192.0.2.7").Get("Task")
		event := operator.Only("AuditEvent?entity:identifier=" + answer.Header.Get("X-Request-Id"))
		return answer.OK().Text("link.url")[:5] + " " + event.Text("agent.network.address")
	}
	require.Equal(t, "https 192.0.2.7", forwarded(newSite(t).replica("api", "--behind-proxy")))
	require.Equal(t, "http: 127.0.0.1", forwarded(shared))
}
