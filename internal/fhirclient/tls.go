package fhirclient

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"time"
)

// tlsSettings holds, as PEM, the authorities that are trusted for a party and the certificate that is shown to it.
type tlsSettings struct{ ca, certificate, key string }

func (s tlsSettings) config() (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if s.ca != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(s.ca)) {
			return nil, errors.New("it holds no certificate in PEM")
		}
	}
	if s.certificate != "" || s.key != "" {
		config.Certificates = make([]tls.Certificate, 1)
		config.Certificates[0], err = tls.X509KeyPair([]byte(s.certificate), []byte(s.key))
	}
	return config, err
}

// http returns a client that follows no redirect. Only with credentials does it show our certificate.
// The two kinds share no connections, since a connection keeps the identity that it was opened with.
func (c *Client) http(credentials bool) (*http.Client, error) {
	settings := tlsSettings{ca: c.CA}
	if credentials && c.Auth != nil {
		settings.certificate, settings.key = c.Auth.ClientCertificate, c.Auth.ClientKey
	}
	stored, known := c.transports.Load(settings)
	if !known {
		config, err := settings.config()
		if err != nil {
			return nil, unsent(Refused("the party's certificates cannot be used", err.Error()))
		}
		t, _ := http.DefaultTransport.(*http.Transport)
		t = t.Clone()
		t.MaxIdleConnsPerHost, t.MaxResponseHeaderBytes, t.TLSClientConfig = atOnce, 1<<20, config
		stored, _ = c.transports.LoadOrStore(settings, t)
	}
	transport, _ := stored.(*http.Transport)
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &http.Client{Transport: transport, CheckRedirect: stay}, nil
}

// CertificateExpiry returns when the client certificate lapses, or the zero time if there is none.
func (a *Auth) CertificateExpiry() time.Time {
	if a == nil {
		return time.Time{}
	}
	pair, err := tls.X509KeyPair([]byte(a.ClientCertificate), []byte(a.ClientKey))
	if err != nil || pair.Leaf == nil {
		return time.Time{}
	}
	return pair.Leaf.NotAfter
}
