package e2e

import (
	"net/http"
	"net/url"
	"path"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// listProbes completes the probe of a route that places or lists orders. The key is its method and pattern.
func (c *contested) listProbes(key string, p probe) []probe {
	switch key {
	case "GET /console", "GET /console/", "GET /console/worklist.csv", "GET /console/new", "GET /console/claim",
		"GET /console/unmatched", "GET /console/reports":
	case "GET /console/orders/:id/requisition":
		c.Place(c.Request()) // Only an open order has one.
		_, open := c.Offer(c.Request(), "open")
		p.path, p.right, p.other = c.Clinic.Worklist("identifier=" + open[0].Ref())[0]+"/requisition", c.Clinic, c.Lab
	case "GET /console/patients/:id":
		p.path, p.right = "/console/patients/"+c.Patient.Text("id"), c.Clinic
	case "GET /console/orders/:id/hand-over", "POST /console/orders/:id/hand-over":
		p.path, p.right = c.Lab.Worklist("identifier=" + c.own["Task"].Ref())[0]+"/hand-over", c.Lab
		if p.method == http.MethodPost {
			p.body = url.Values{"to": {"nobody"}, "reason": {"Back in the pool"}}
		}
	case "GET /console/bulk", "POST /console/bulk":
		values := url.Values{"action": {"revoke"}, "order": {path.Base(c.Lab.Worklist("identifier=" + c.own["Task"].Ref())[0])}}
		if p.path, p.right = "/console/bulk?"+values.Encode(), c.Clinic; p.method == http.MethodPost {
			p.body = HiddenFields(c.Clinic.Get(p.path).Body, "reason", "No longer needed")
		}
	case "POST /console/new":
		p.body, p.right = url.Values{"request": {c.own["ServiceRequest"].Ref()}, "performer": {c.stranger.ID}}, c.Clinic
	case "POST /console/unmatched":
		p.body, p.other = url.Values{"on": {c.own["Procedure"].Ref()}, "action": {"dismiss"}, "reason": {"None"}}, c.Clinic
	case "POST /console/claim":
		p.body = url.Values{}
	default:
		return nil
	}
	return []probe{p}
}
