package e2e

import (
	"net/http"
	"net/url"
	"strings"
)

// setUpProbes completes the probes of a route about the site's people and its set-up. The key is its method and pattern.
func (c *contested) setUpProbes(key string, p probe) (probes []probe) {
	switch key {
	case "GET /console/mails":
	case "GET /console/account", "POST /console/account":
		p.right, p.other = c.Lab.Person("Sam Synthetic", "read-only"), c.Lab
		p.proof = url.Values{"proof": {p.right.Proof}, "do": {"choose"}}
	case "GET /console/setup", "POST /console/setup", "GET /console/setup/policies":
		p.right, p.other = c.Operator(), c.Lab.Person("Sam Synthetic", "staff")
	case "GET /console/setup/audit":
		p.path += "?patient=" + c.Patient.Text("id")
		p.right, p.other = c.Operator(), c.Clinic.Person("Ada Synthetic", "administrator")
	case "GET /console/setup/parties/:id/:tab", "POST /console/setup/parties/:id/:tab":
		own, foreign := c.Lab.Person("Ada Synthetic", "administrator"), c.Clinic.Person("Other Synthetic", "administrator")
		for tab, do := range map[string]string{"people": "invite", "contacts": "add", "services": "add", "tokens": "add", "settings": "save", "partner": "save"} {
			one := probe{method: p.method, path: strings.Replace(p.path, ":tab", tab, 1), right: own, other: foreign}
			if tab == "tokens" || do == "save" {
				one.right, one.other = c.Operator(), own
			}
			if p.method == http.MethodPost {
				one.body, one.proof = url.Values{"proof": {one.other.Proof}, "do": {do}}, url.Values{"proof": {one.right.Proof}, "do": {do}}
			}
			probes = append(probes, one)
		}
		return probes
	default:
		return nil
	}
	if p.method == http.MethodPost {
		p.body = url.Values{"proof": {p.other.Proof}}
	} else {
		p.proof = nil
	}
	return []probe{p}
}
