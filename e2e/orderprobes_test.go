package e2e

import (
	"encoding/base64"
	"net/url"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// orderProbes completes the probe of a route on an order's page. The key is its method and pattern.
func (c *contested) orderProbes(key string, p probe) []probe {
	task := c.own["Task"]
	act := url.Values{"on": {task.Ref()}, "action": {"hold"}, "version": {task.Version()}, "reason": {"None"}}
	switch key {
	case "GET /console/orders/:id", "GET /console/resources/:type/:id":
	case "GET /console/orders/:id/act":
		p.path, p.other = p.path+"?"+act.Encode(), c.Clinic
	case "POST /console/orders/:id/act":
		p.body, p.other = act, c.Clinic
	case "GET /console/files/:type/:id":
		file := c.Lab.Create(
			Doc{"resourceType": "Binary", "contentType": "text/plain", "data": base64.StdEncoding.EncodeToString([]byte(later))},
		)
		c.Lab.Op(task, "progress", "output", RefTo(file)).OK()
		p.path, p.right = "/console/files/"+file.Ref(), c.Clinic
	default:
		return nil
	}
	return []probe{p}
}
