package api

import (
	"context"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/identity"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/telemetry"
	"github.com/orderloop/orderloop/internal/write"
)

// maxKeyLength bounds an Idempotency-Key.
const maxKeyLength = 255

// fhirCall is one request under /fhir.
type fhirCall struct {
	*server
	c      *gin.Context
	caller identity.Caller
	base   fhir.Base
	prefer preferences
	// warnings holds the harmless breaches in the body.
	warnings []fhir.Issue
}

func (s *server) fhir(c *gin.Context) error {
	if strings.HasPrefix(c.Param("path"), "/.well-known/") {
		return s.smart(c)
	}
	in, refusal := interaction.Parse(c.Request.Method, c.Param("path"), c.Request.URL.RawQuery)
	e := &fhirCall{server: s, c: c, base: s.base(c), prefer: preferred(c.Request.Header)}
	if refusal == nil || in.ID != "" {
		*eventOf(c) = audit.Of(in)
	}
	var err error
	if in.Kind != interaction.Capabilities {
		if e.caller, err = s.authenticate(c); err != nil {
			return err
		}
	}
	if fhir.Is(refusal, fhir.NotAllowed) {
		c.Header("Allow", strings.Join(interaction.Allowed(c.Param("path")), ", "))
	}
	if refusal != nil {
		return refusal
	}
	request := telemetry.RequestOf(c.Request.Context())
	request.Route, request.Interaction = "/fhir "+string(in.Kind), strings.TrimSpace(in.Type+" "+in.Operation)
	if _, err := negotiate(c.Request); err != nil && (in.Type != "Binary" || in.Writes()) {
		return err // Before anything is written that could not be answered.
	}
	if err := e.readRequest(&in); err != nil {
		return err
	}
	switch *eventOf(c) = e.caller.Did(audit.Of(in)); {
	case in.Kind == interaction.Capabilities:
		return e.respond(interaction.Computed(query.Capabilities(e.base, s.Version, s.started)))
	case in.Kind == interaction.Bundle:
		return e.bundle(in.Resource)
	case in.Operation == interaction.OpCommandStatus:
		return e.commandStatus(in)
	case in.Operation == interaction.OpMessage:
		return e.message(in)
	case in.Writes():
		return e.write(in)
	}
	result, err := e.read(in)
	if err != nil {
		return err
	}
	return e.respond(result)
}

// readRequest adds the request's headers and body to an interaction.
func (e *fhirCall) readRequest(in *interaction.Interaction) (err error) {
	header := e.c.Request.Header
	in.IfMatch, in.IfNoneMatch, in.IfNoneExist = header.Get("If-Match"), header.Get("If-None-Match"), header.Get("If-None-Exist")
	in.Lenient = e.prefer.lenient
	for _, name := range []string{"If-Match", "If-None-Match", "If-None-Exist", "Idempotency-Key"} {
		if !identity.IsText(header.Get(name)) {
			return fhir.Errorf(fhir.Unreadable, "The header %s is not UTF-8 text.", name).At("http." + name)
		}
	}
	if len(header.Get("Idempotency-Key")) > maxKeyLength {
		return fhir.Errorf(fhir.Unreadable, "An Idempotency-Key may have %d bytes at most.", maxKeyLength).At("http.Idempotency-Key")
	}
	if !identity.IsText(in.Query) {
		return fhir.Errorf(fhir.Unreadable, "The query is not UTF-8 text.")
	}
	if method := e.c.Request.Method; method == http.MethodGet || method == http.MethodHead || method == http.MethodDelete {
		return nil
	}
	e.warnings, err = e.readBody(e.c.Request, in)
	return err
}

func (e *fhirCall) read(in interaction.Interaction) (result interaction.Result, err error) {
	v := query.View{Store: e.Store.Reader, Policy: e.Policy, Actor: e.caller.Actor, Scopes: e.caller.Scopes, Base: e.base}
	if err = e.Gate.Guard.Query(e.c.Request.Context(), func(ctx context.Context) (err error) {
		result, err = v.Answer(ctx, in)
		return err
	}); err != nil || in.Operation == interaction.OpValidate {
		return result, err
	}
	return result, e.audit(e.c, e.caller.Did(audit.Of(in)), result.Resource)
}

func (e *fhirCall) command(form write.Form, entries ...interaction.Interaction) write.Command {
	return write.Command{
		Actor: e.caller.Actor, Reason: e.caller.Reason, Scopes: e.caller.Scopes, Origin: e.caller.Origin, Base: e.base, Entries: entries, Form: form,
		IdempotencyKey: e.c.GetHeader("Idempotency-Key"), Queued: e.prefer.async,
	}
}

func (e *fhirCall) write(in interaction.Interaction) error {
	if err := e.check(in); err != nil {
		return err
	}
	outcome, err := e.Commands.Submit(e.c.Request.Context(), e.command(write.Alone, in))
	if err != nil {
		return err
	}
	if outcome.Queued != uuid.Nil {
		return e.queued(outcome.Queued)
	}
	result := outcome.Results[0]
	result.Warnings = append(e.warnings, result.Warnings...)
	e.setHeaders(result)
	return e.send(result.Status, e.prefer.body(result))
}

// check validates what a write would store.
func (e *fhirCall) check(in interaction.Interaction) error {
	if in.Resource != nil {
		warnings, err := fhir.Check(in.Resource)
		if err != nil {
			return err
		}
		e.warnings = append(e.warnings, warnings...)
	}
	return in.Check()
}

func (e *fhirCall) queued(id uuid.UUID) error {
	e.c.Header("Content-Location", e.base.URL("$"+interaction.OpCommandStatus+"?id="+id.String()))
	e.c.Header("Retry-After", "1")
	return e.send(http.StatusAccepted, fhir.Outcome(fhir.Information("The command is queued. Its outcome will be at the URL in Content-Location.")))
}

// commandStatus follows FHIR's pattern for asynchronous requests: once there is
// an outcome the poll itself succeeds, and the Bundle holds the command's own status.
func (e *fhirCall) commandStatus(in interaction.Interaction) error {
	args, err := in.Arguments()
	if err != nil {
		return err
	}
	outcome, err := e.Commands.Status(e.c.Request.Context(), e.caller.Who(), args.Text("id"))
	if err != nil {
		return err
	}
	if outcome.Queued != uuid.Nil {
		return e.queued(outcome.Queued)
	}
	answer, outcome := fhir.NewBundle("batch-response"), outcome.Within(e.caller.Scopes)
	switch {
	case outcome.Refusal != nil:
		answer.Add("entry", refusedEntry(outcome.Refusal))
	case outcome.Form == write.Transaction:
		answer.Add("entry", e.entry(interaction.Computed(e.responses("transaction-response", outcome.Results))))
	default:
		answer.Add("entry", e.entry(outcome.Results[0]))
	}
	if err := e.audit(e.c, *eventOf(e.c), answer); err != nil {
		return err
	}
	return e.send(http.StatusOK, answer)
}
