package exchange

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
)

// Level says how much a finding matters.
type Level string

// The levels. A warning is something that Orderloop works around, or cannot try without writing.
const (
	Fine    Level = "ok"
	Warning Level = "warning"
	Problem Level = "problem"
)

// Finding is one thing that a check has learnt, in plain words. It holds nothing of what the partner stores.
type Finding struct {
	Level Level  `json:"level"`
	Text  string `json:"text"`
}

// Checkup is the outcome of checking a partner. It is ready if no finding is a problem.
type Checkup struct {
	Party    order.PartyID `json:"party"`
	Ready    bool          `json:"ready"`
	Findings []Finding     `json:"findings"`
}

// certificateNotice is how long before its end a client certificate is warned of.
const certificateNotice = 30 * 24 * time.Hour

// checker tries a partner's server with the calls of a sync cycle, but only with those that read.
type checker struct {
	*cycle
	findings     []Finding
	capabilities fhirclient.Capabilities
}

// CheckParty signs in to a party's server, reads its CapabilityStatement and tries the searches that its settings depend on.
func (s *Service) CheckParty(ctx context.Context, party order.PartyID) (Checkup, error) {
	if registered, err := s.Store.IsParty(ctx, party); !registered {
		return Checkup{}, fhir.ErrorOr(err, fhir.Errorf(fhir.NotFound, "There is no party %s.", fhir.Quote(string(party))))
	}
	client, err := s.clientOf(ctx, party)
	if err != nil {
		return Checkup{}, err
	}
	if client.Base == "" {
		return Checkup{}, fhir.Errorf(fhir.Conflict, "The party %s has no exchange.base, so it has no server to check.", party)
	}
	client.Pool = &fhirclient.Pool{} // A token or a CapabilityStatement from earlier would prove nothing.
	c := &checker{cycle: &cycle{Service: s, client: client, chained: map[string]fhirclient.Remote{}}}
	if c.signIn(ctx) && c.readCapabilities(ctx) {
		c.checkSend(ctx)
		c.checkTakeUp(ctx)
		c.checkReport(ctx)
	}
	return Checkup{party, !slices.ContainsFunc(c.findings, func(f Finding) bool { return f.Level == Problem }), c.findings}, nil
}

func (c *checker) note(level Level, format string, args ...any) {
	if f := (Finding{level, fmt.Sprintf(format, args...)}); !slices.Contains(c.findings, f) {
		c.findings = append(c.findings, f)
	}
}

// cause puts a failure in words. The detail of one that had no answer is the network's, or the token service's error code.
func cause(err error) string {
	if f, ok := errors.AsType[*fhirclient.Failure](err); ok && f.Unsent && f.Detail != "" {
		return f.Summary + ": " + f.Detail
	}
	return err.Error()
}

func (c *checker) signIn(ctx context.Context) bool {
	if ends := c.client.Auth.CertificateExpiry(); !ends.IsZero() && time.Until(ends) < certificateNotice {
		level := Warning
		if time.Until(ends) < 0 {
			level = Problem
		}
		c.note(level, "The client certificate is valid only until %s.", ends.Format(time.DateOnly))
	}
	err := c.client.SignIn(ctx)
	if err != nil {
		c.note(Problem, "Signing in fails, so nothing will work: %s.", cause(err))
	} else if c.client.Auth != nil && c.client.Auth.TokenURL != "" {
		c.note(Fine, "The token service gave a token.")
	}
	return err == nil
}

func (c *checker) readCapabilities(ctx context.Context) (reached bool) {
	var err error
	c.capabilities, err = c.client.Capabilities(ctx)
	version := c.capabilities.Value().Get("fhirVersion").String()
	switch f, _ := errors.AsType[*fhirclient.Failure](err); {
	case f != nil && f.Unsent:
		c.note(Problem, "The server cannot be called, so nothing will work: %s.", cause(err))
		return false
	case f != nil && (f.Status == http.StatusUnauthorized || (f.Status == 0 && !fhirclient.Garbled(err))):
		c.note(Problem, "The server does not answer, or refuses our credential: %s.", cause(err))
	case err != nil:
		c.note(Warning, "The CapabilityStatement cannot be read (%s), so it is not known what the server lets us write.", cause(err))
	case !strings.HasPrefix(version, "4.0"):
		c.note(Problem, "The server has FHIR version %s, and Orderloop speaks R4 (4.0).", fhir.Quote(version))
	default:
		c.note(Fine, "The server speaks FHIR %s.", version)
	}
	return true
}

func (c *checker) checkSend(ctx context.Context) {
	switch c.client.Send {
	case fhirclient.ByTask:
		c.checkCreate(ctx, "Task")
		c.needs("Task", "update", "amendments cannot be sent")
		c.checkResultSearches(ctx)
	case fhirclient.ByRequest, fhirclient.ByOperation:
		if c.client.Send == fhirclient.ByOperation {
			c.needsOperation("fulfill")
			c.tryIdentifier(ctx, "ServiceRequest")
		}
		for _, name := range c.served(fhir.RequestTypeNames(), "ServiceRequest") {
			if c.client.Send == fhirclient.ByRequest {
				c.checkCreate(ctx, name)
			}
			c.needs(name, "update", "amendments and revocations cannot be sent")
		}
		c.tryReference(ctx, "Task", "focus", Problem, "every order will show as failing")
		c.checkResultSearches(ctx)
	case fhirclient.ByNothing:
		c.checkResultSearches(ctx)
	case fhirclient.ByMessage:
		c.needsOperation("process-message")
	default:
	}
}

func (c *checker) checkReport(ctx context.Context) {
	switch c.client.Report {
	case fhirclient.ByResult:
		for _, name := range c.served([]string{"DiagnosticReport", "Observation", "MedicationDispense"}, "DiagnosticReport") {
			c.checkCreate(ctx, name)
			c.needs(name, "update", "corrections cannot be sent")
		}
	case fhirclient.BySubTask:
		c.checkCreate(ctx, "Task")
		c.needs("Task", "update", "progress cannot be reported")
	case fhirclient.ByMessage:
		c.needsOperation("process-message")
	default:
	}
}

func (c *checker) checkTakeUp(ctx context.Context) {
	resourceType, query, isSearch := fhir.Conditional(c.client.TakeUp)
	if !isSearch {
		return
	}
	found, next, err := c.client.Page(ctx, resourceType, c.client.URL(resourceType+"?"+query))
	if err != nil {
		c.note(Problem, "The take_up search fails (%s), so no orders will arrive.", cause(err))
		return
	}
	c.note(Fine, "The take_up search works, and its first page has %d matches.", len(found))
	for _, match := range found {
		if wanted, err := c.meets(ctx, match, c.takeUpCriteria()); err != nil {
			c.note(Problem, "A match of the take_up search cannot be checked, so it will not be taken up: %s.", cause(err))
		} else if !wanted {
			c.note(Warning, "The server ignores a part of the take_up search. Orderloop leaves out what does not match, but must read it all.")
		}
	}
	if next != "" {
		if _, _, err := c.client.Page(ctx, resourceType, next); err != nil {
			c.note(Problem, "The second page of the take_up search cannot be read (%s), so orders after the first page will wait.", cause(err))
		}
	}
	if resourceType == "Task" {
		c.needs("Task", "update", "the placer cannot be told how the work is going")
		c.tryReference(ctx, "Task", "focus", Problem, "cancellation requests will not be seen and every order will show as failing")
	}
}

// served returns those of the types that the server lists, or else the usual one.
func (c *checker) served(types []string, usual string) []string {
	if types = slices.DeleteFunc(slices.Clone(types), func(name string) bool { return c.capabilities.Of(name) == nil }); len(types) > 0 {
		return types
	}
	return []string{usual}
}

func (c *checker) needs(resourceType, interaction, otherwise string) {
	if c.capabilities.Resource != nil && !c.capabilities.Offers(resourceType, interaction) {
		c.note(Problem, "The server does not list the interaction %s for %s, so %s.", interaction, resourceType, otherwise)
	}
}

func (c *checker) needsOperation(name string) {
	if c.capabilities.Resource != nil && !c.capabilities.HasOperation(name) {
		c.note(Warning, "The server does not list $%s, which cannot be tried without writing. Ask whether it has it.", name)
	}
}

func (c *checker) checkCreate(ctx context.Context, resourceType string) {
	allowsPut := c.capabilities.Of(resourceType).Get("updateCreate").True()
	if c.client.Create == fhirclient.ByPut {
		if c.capabilities.Resource != nil && !allowsPut {
			c.note(Problem, "create is put, but the server does not say that an update can create a %s.", resourceType)
		}
		return
	}
	c.needs(resourceType, "create", "none can be sent")
	if allowsPut {
		c.note(Warning, `The server lets an update create a resource. Set "create": "put", with which nothing can double.`)
	}
	c.tryIdentifier(ctx, resourceType)
}

func (c *checker) tryIdentifier(ctx context.Context, resourceType string) {
	nothing := fhirclient.ByIdentifier(fhir.Identifier{System: fhir.SystemURI, Value: uuidPrefix + uuid.NewString()})
	c.trySearch(ctx, resourceType, nothing, Warning, "a person will have to ask whenever a call goes unanswered")
}

func (c *checker) checkResultSearches(ctx context.Context) {
	for _, request := range c.served(slices.Sorted(maps.Keys(resultSearches)), "ServiceRequest") {
		for _, by := range resultSearches[request] {
			c.tryReference(ctx, by.resourceType, by.param, Problem, "those results will not arrive and the order will show as failing")
		}
	}
}

func (c *checker) tryReference(ctx context.Context, resourceType, param string, level Level, otherwise string) {
	if !c.client.MaySearch(resourceType) || c.capabilities.Omits(resourceType) {
		c.note(Fine, "%s is not searched for, as the server or the setting searches leaves it out.", resourceType)
		return
	}
	target := "ServiceRequest"
	if other, differs := map[string]string{byPatient: "Patient", "prescription": "MedicationRequest"}[param]; differs {
		target = other
	}
	query := url.Values{param: {target + "/" + uuid.NewString()}}.Encode()
	c.trySearch(ctx, resourceType, query, level, otherwise+". If it has none, leave the type out of the setting searches")
}

// trySearch asks for something that cannot exist, so any match shows that the parameter is ignored.
func (c *checker) trySearch(ctx context.Context, resourceType, query string, level Level, otherwise string) {
	param, _, _ := strings.Cut(query, "=")
	switch found, _, err := c.client.Page(ctx, resourceType, c.client.URL(resourceType+"?"+query)); {
	case err != nil && !fhirclient.Unsupported(err):
		c.note(Problem, "The search of %s by %s fails: %s.", resourceType, param, cause(err))
	case err != nil:
		c.note(level, "%s cannot be searched by %s (%s), so %s.", resourceType, param, cause(err), otherwise)
	case len(found) > 0:
		c.note(Warning, "The server ignores %s in a search of %s. Orderloop checks each match itself, which fails beyond 100 pages.",
			param, resourceType)
	default:
		c.note(Fine, "%s can be searched by %s.", resourceType, param)
	}
}
