package exchange

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/inbound"
	"github.com/orderloop/orderloop/internal/store"
)

// copyIdentifier is the identifier by which we find our own copy of a resource on a partner's server.
func copyIdentifier(record *store.Record) fhir.Identifier {
	return fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + record.Key.String()}
}

// findCreated looks for what an earlier cycle may have created. It returns no URL only
// once it is safe to say that there is none: a call that went unanswered may still land.
func (c *cycle) findCreated(ctx context.Context, resourceType string, id fhir.Identifier, final bool) (fhirclient.Remote, error) {
	tried, attempted := c.state.CreateAttempts[id.Value]
	if !attempted {
		return fhirclient.Remote{}, nil
	}
	remote, err := c.client.Find(ctx, resourceType, id)
	if errors.Is(err, fhirclient.ErrNoSearch) { // Somebody must ask. A retry is then their word that it did not arrive.
		delete(c.state.CreateAttempts, id.Value)
		return remote, fhirclient.Refused(
			"a call went unanswered, and the partner cannot be searched to see whether it arrived; ask them before you retry", "")
	}
	if err == nil && remote.URL == "" && final && time.Since(tried) < 2*c.Timeout {
		err = &fhirclient.Failure{Summary: "an earlier call may still reach the partner", Throttled: true}
	}
	return remote, err
}

// create makes a resource on the partner's server once, however often it is called:
// it looks for an earlier try's, and asks for a conditional create as well.
func (c *cycle) create(ctx context.Context, resource *fhir.Resource, id fhir.Identifier) (fhirclient.Remote, error) {
	if fhir.Repeats(resource.Type(), "identifier") {
		resource.AddNew("identifier", id.Element())
	} else if fhir.HasElement(resource.Type(), "identifier") && !resource.Has("identifier") {
		resource.Set("identifier", id.Element())
	}
	return c.createOnce(ctx, resource.Type(), id, func() (fhirclient.Remote, error) {
		condition := ""
		if slices.Contains(resource.Identifiers(), id) {
			condition = fhirclient.ByIdentifier(id)
		}
		return c.client.Exchange(ctx, http.MethodPost, c.client.URL(resource.Type()), resource,
			"If-None-Exist", condition, "Idempotency-Key", idempotencyKey(id, resource))
	})
}

func idempotencyKey(id fhir.Identifier, resource *fhir.Resource) string {
	return id.Value + "/" + inbound.ShortHash(resource.Element)
}

// createOnce makes a call that creates a resource, unless an earlier one did. The attempt is stored first, in case no answer comes.
func (c *cycle) createOnce(
	ctx context.Context, resourceType string, id fhir.Identifier, call func() (fhirclient.Remote, error),
) (fhirclient.Remote, error) {
	remote, err := c.findCreated(ctx, resourceType, id, false)
	if remote.URL != "" || err != nil {
		return remote, err
	}
	earlier, attempted := c.state.CreateAttempts[id.Value]
	c.state.CreateAttempts[id.Value], c.active = time.Now(), true
	if err := c.saveState(ctx); err != nil {
		return remote, err
	}
	remote, err = call()
	if fhirclient.Harmless(err) {
		if c.state.CreateAttempts[id.Value] = earlier; !attempted {
			delete(c.state.CreateAttempts, id.Value)
		}
	}
	if err == nil && remote.Resource != nil && remote.Type() == resourceType && fhir.ValidID(remote.ID()) {
		return c.client.On(remote.Resource), nil
	}
	return remote, err
}
