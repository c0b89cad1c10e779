package api

import (
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

func (s *server) refuse(c *gin.Context, err error) {
	if c.Writer.Written() {
		return
	}
	refusal := s.faults().Refusal(err)
	s.faults().Audit(c.Request.Context(), s.base(c), *eventOf(c), refusal)
	switch refusal.Fault {
	case fhir.Throttled:
		c.Header("Retry-After", "1")
	case fhir.Unauthenticated:
		c.Header("WWW-Authenticate", `Bearer realm="orderloop"`)
	case fhir.Unavailable, fhir.Undecided:
		c.Header("Retry-After", "5")
	default:
	}
	send(c, interaction.StatusOf(refusal), fhir.Outcome(refusal.Issues...))
}

// send writes a resource, or no body for nil, in the format that was asked for.
func send(c *gin.Context, status int, resource *fhir.Resource) {
	if resource == nil {
		c.Status(status)
		c.Writer.WriteHeaderNow()
		return
	}
	mediaType, body := encode(c, resource)
	c.Data(status, mediaType, body)
}

func encode(c *gin.Context, resource *fhir.Resource) (mediaType string, body []byte) {
	chosen, _ := negotiate(c.Request)
	switch pretty := c.Query("_pretty") == "true"; {
	case chosen == formatXML:
		body = resource.XML(pretty)
	case pretty:
		body = fhir.Indent(resource.JSON())
	default:
		body = resource.JSON()
	}
	return string(chosen) + "; charset=utf-8", body
}

func (e *fhirCall) send(status int, resource *fhir.Resource) error {
	send(e.c, status, resource)
	return nil
}

// respond answers a read.
func (e *fhirCall) respond(result interaction.Result) error {
	if result.Resource == nil {
		e.setHeaders(result)
		return e.send(result.Status, nil)
	}
	var mediaType string
	var body []byte
	_, err := negotiate(e.c.Request)
	if err == nil {
		mediaType, body = encode(e.c, result.Resource)
	} else if result.Resource.Type() == "Binary" {
		mediaType, body, err = e.content(result.Resource)
	}
	if err != nil {
		return err
	}
	if err = e.Gate.Guard.ReserveAnswer(e.c.Request.Context(), len(body)); err == nil {
		e.setHeaders(result)
		e.c.Data(result.Status, mediaType, body)
	}
	return err
}

// content is a Binary's own bytes, for a client that does not accept FHIR. They
// are a user's, so no browser may run them as a page of ours.
func (e *fhirCall) content(binary *fhir.Resource) (mediaType string, data []byte, err error) {
	if data, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(binary.Get("data").String()), "")); err != nil {
		return "", nil, fhir.Errorf(fhir.NotAcceptable, "The Binary's data is not base64. Ask for it as %s.", formatJSON)
	}
	e.c.Header("Content-Disposition", "attachment")
	return binary.Get("contentType").String(), data, nil
}

func (e *fhirCall) setHeaders(result interaction.Result) {
	if result.Location != "" {
		e.c.Header("Location", e.base.URL(result.Location))
	}
	if result.Version > 0 {
		e.c.Header("ETag", interaction.ETag(result.Version))
		e.c.Header("Last-Modified", result.Updated.UTC().Format(http.TimeFormat))
	}
	e.warn(result.Warnings)
}

// warn shows the first few warnings to a client that asked for the resource, not the outcome.
func (e *fhirCall) warn(warnings []fhir.Issue) {
	const most, longest = 5, 300
	for _, warning := range warnings[:min(len(warnings), most)] {
		text := []rune(warning.Message)
		e.c.Writer.Header().Add("Warning", "299 orderloop "+strconv.QuoteToASCII(string(text[:min(len(text), longest)])))
	}
}
