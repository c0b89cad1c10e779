// Package config reads the YAML file that --config names.
package config

import (
	"bytes"
	_ "embed" // For the built-in policies.
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/ratelimit"
)

//go:embed default.yaml
var builtIn []byte

// Config is a site's settings.
type Config struct {
	// Zone is the zone of a date or time that names none.
	Zone     *time.Location
	Policy   *policy.Policy
	Exchange Exchange
	Limits   ratelimit.Limits
	// OIDC is nil if only our own tokens are accepted.
	OIDC   *OIDC
	Alerts Alerts
	// SessionIdle is how long a console session lasts without being used.
	SessionIdle time.Duration
}

// Load reads a file. With no path it returns the defaults.
func Load(path string) (Config, error) {
	if path == "" {
		return Parse(nil)
	}
	data, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return Config{}, fmt.Errorf("read the configuration: %w", err)
	}
	config, err := Parse(data)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return config, nil
}

// Parse reads a file's content. An error gives the line of each mistake.
func Parse(data []byte) (Config, error) {
	root, err := document(data)
	if err != nil {
		return Config{}, err
	}
	defaults, err := document(builtIn)
	if err != nil {
		return Config{}, err
	}
	r := &reader{}
	site := r.fields(root, "timezone", "workdays", "holidays", "policies", "results", "broker", "exchange", "limits", "oidc", "alerts", "sessions")
	p := &policy.Policy{Calendar: r.calendar(site), Rules: r.rules(site["policies"]), Brokers: r.brokers(site["broker"])}
	p.Results = r.resultCodes(site["results"])
	p.Rules = append(p.Rules, r.rules(r.fields(defaults, "policies")["policies"])...)
	config := Config{Zone: p.Calendar.Zone, Policy: p, Exchange: r.exchange(site["exchange"]), Limits: r.limits(site["limits"]), OIDC: r.oidc(site["oidc"])}
	config.Alerts = r.alerts(site["alerts"])
	config.SessionIdle = r.length(r.fields(site["sessions"], "idle")["idle"], 30*time.Minute)
	p.ExternalSignIn = config.OIDC != nil
	return config, errors.Join(r.mistakes...)
}

// document returns the file's root, or nil if it is empty.
func document(data []byte) (*yaml.Node, error) {
	data, err := fhir.ToUTF8(data, "")
	if err != nil {
		return nil, errors.New("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
	}
	var first, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	if err := decoder.Decode(&first); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) {
		return nil, errors.New("the file holds more than one YAML document; remove the --- between them")
	}
	return first.Content[0], nil
}
