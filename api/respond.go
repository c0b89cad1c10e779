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
	refusal := s.Commands.Refusal(err)
	switch refusal.Fault {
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
	chosen, _ := negotiate(c.Request)
	var body []byte
	switch pretty := c.Query("_pretty") == "true"; {
	case chosen == formatXML:
		body = resource.XML(pretty)
	case pretty:
		body = fhir.Indent(resource.JSON())
	default:
		body = resource.JSON()
	}
	c.Data(status, string(chosen)+"; charset=utf-8", body)
}

func (e *exchange) send(status int, resource *fhir.Resource) error {
	send(e.c, status, resource)
	return nil
}

// respond answers a read.
func (e *exchange) respond(result interaction.Result) error {
	e.setHeaders(result)
	_, refusal := negotiate(e.c.Request)
	switch {
	case refusal == nil || result.Resource == nil:
		return e.send(result.Status, result.Resource)
	case result.Resource.Type() == "Binary":
		return e.sendContent(result.Resource)
	default:
		return refusal
	}
}

// sendContent answers a client that does not accept FHIR with a Binary's own
// bytes. They are a user's, so no browser may run them as a page of ours.
func (e *exchange) sendContent(binary *fhir.Resource) error {
	data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(binary.Get("data").String()), ""))
	if err != nil {
		return fhir.Errorf(fhir.NotAcceptable, "The Binary's data is not base64. Ask for it as %s.", formatJSON)
	}
	e.c.Header("Content-Disposition", "attachment")
	e.c.Data(http.StatusOK, binary.Get("contentType").String(), data)
	return nil
}

func (e *exchange) setHeaders(result interaction.Result) {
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
func (e *exchange) warn(warnings []fhir.Issue) {
	const most, longest = 5, 300
	for _, warning := range warnings[:min(len(warnings), most)] {
		text := []rune(warning.Message)
		e.c.Writer.Header().Add("Warning", "299 orderloop "+strconv.QuoteToASCII(string(text[:min(len(text), longest)])))
	}
}
