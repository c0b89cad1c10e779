package e2e

import "net/url"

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
	default:
		return nil
	}
	return []probe{p}
}
