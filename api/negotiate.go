package api

import (
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/search"
)

// format is the media type of an answer.
type format string

const (
	formatJSON format = "application/fhir+json"
	formatXML  format = "application/fhir+xml"
)

func formatNamed(name string) (format, bool) {
	switch strings.ToLower(strings.ReplaceAll(strings.TrimSpace(name), " ", "+")) { // A '+' in a URL arrives as a space.
	case "json", "application/json", "application/fhir+json", "application/json+fhir", "text/json":
		return formatJSON, true
	case "xml", "application/xml", "application/fhir+xml", "application/xml+fhir", "text/xml":
		return formatXML, true
	default:
		return formatJSON, false
	}
}

// negotiate picks the answer's format by _format, or else by Accept. With a
// refusal it returns JSON, in which to send that.
func negotiate(r *http.Request) (format, error) {
	if query, _ := search.Split(r.URL.RawQuery); query.Get("_format") != "" {
		name, _, _ := strings.Cut(query.Get("_format"), ";")
		if chosen, ok := formatNamed(name); ok {
			return chosen, nil
		}
		return formatJSON, fhir.Errorf(fhir.NotAcceptable, "_format is %s; it must be json or xml.", fhir.Quote(name)).At("http._format")
	}
	accept := strings.Join(r.Header.Values("Accept"), ",")
	chosen, best := formatJSON, 0.0
	for offer := range strings.SplitSeq(accept, ",") {
		mediaType, params, _ := mime.ParseMediaType(offer)
		quality, err := strconv.ParseFloat(params["q"], 64)
		if err != nil {
			quality = 1
		}
		candidate, known := formatNamed(mediaType)
		if mediaType == "*/*" || mediaType == "application/*" || mediaType == "*" {
			known, quality = true, quality*0.999 // A type that is named wins over an equal wildcard.
		}
		if known && isR4(params["fhirversion"]) && quality > best {
			chosen, best = candidate, quality
		}
	}
	if best == 0 && accept != "" {
		return formatJSON, fhir.Errorf(fhir.NotAcceptable, "Accept is %s. This server answers in %s or %s, FHIR 4.0.",
			fhir.Quote(accept), formatJSON, formatXML).At("http.Accept")
	}
	return chosen, nil
}

// What a write may be answered with.
const (
	returnRepresentation = "representation"
	returnMinimal        = "minimal"
	returnOutcome        = "operationoutcome"
)

// preferences is the header Prefer.
type preferences struct {
	returns        string
	async, lenient bool
}

func preferred(header http.Header) preferences {
	p := preferences{returns: returnRepresentation}
	all := strings.ToLower(strings.NewReplacer(" ", "", `"`, "").Replace(strings.Join(header.Values("Prefer"), ",")))
	for preference := range strings.FieldsFuncSeq(all, func(r rune) bool { return r == ',' || r == ';' }) {
		switch name, value, _ := strings.Cut(preference, "="); {
		case name == "return" && (value == returnMinimal || value == returnOutcome):
			p.returns = value
		case name == "respond-async":
			p.async = true
		case name == "handling":
			p.lenient = value == "lenient"
		}
	}
	return p
}

// body returns what the client wants to be answered with after a write.
func (p preferences) body(result interaction.Result) *fhir.Resource {
	switch {
	case p.returns == returnMinimal || result.Status == http.StatusNoContent:
		return nil
	case p.returns == returnOutcome:
		return outcomeOf(result)
	default:
		return result.Resource
	}
}

func outcomeOf(result interaction.Result) *fhir.Resource {
	if len(result.Warnings) > 0 {
		return fhir.Outcome(result.Warnings...)
	}
	return fhir.Outcome(fhir.Information(strings.TrimSpace(interaction.StatusLine(result.Status) + " " + result.Location)))
}
