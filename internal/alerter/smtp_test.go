package alerter_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http/httptest"
	"net/mail"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/alerter"
	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/config"
)

func TestAPasswordAndAMailGoOnlyOverTLSThatCanBeTrusted(t *testing.T) {
	t.Parallel()
	certified := httptest.NewTLSServer(nil) // For its certificate, which is for 127.0.0.1.
	defer certified.Close()
	roots := x509.NewCertPool()
	roots.AddCert(certified.Certificate())
	send := func(server *MailServer, security config.Security, trusted *x509.CertPool) error {
		port := Must(netip.ParseAddrPort(server.Address)).Port()
		return alerter.SMTP{Password: "secret", SMTP: config.SMTP{
			Host: "127.0.0.1", Port: int(port), Security: security, Roots: trusted, From: mail.Address{Name: "Aufträge", Address: "orders@example.org"},
		}}.Send(t.Context(), alerter.Mail{To: labDesk, Subject: "Test", Body: "Text\n"})
	}
	plain, secure := NewMailServer(t, nil), NewMailServer(t, &tls.Config{Certificates: certified.TLS.Certificates, MinVersion: tls.VersionTLS12})
	require.Error(t, send(plain, config.StartTLS, roots))
	require.Error(t, send(plain, config.ImplicitTLS, roots))
	require.Error(t, send(secure, config.StartTLS, x509.NewCertPool()))
	require.Empty(t, append(plain.Mails(""), secure.Mails("")...))

	require.NoError(t, send(secure, config.StartTLS, roots))
	got := secure.Await(labDesk, 1)
	require.True(t, got.Secure)
	require.Equal(t, "orders@example.org:secret Aufträge", got.Login+" "+Must(got.Header.AddressList("From"))[0].Name)
	require.NoError(t, send(plain, config.NoTLS, nil))
}
