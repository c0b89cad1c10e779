package fhir

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const namespaceXHTML = "http://www.w3.org/1999/xhtml"

// activeContent lists the elements that R4's rule txt-1 keeps out of a
// narrative because a viewer would run them or fetch with them.
var activeContent = []string{
	"script", "iframe", "frame", "frameset", "object", "embed", "applet", "form", "base", "link", "meta", "style", "svg",
}

// checkNarrative returns what is wrong with the XHTML of a Narrative.div, or "".
func checkNarrative(div string) string {
	decoder := xml.NewDecoder(strings.NewReader(div))
	depth, roots := 0, 0
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && roots == 1 {
			return ""
		}
		if errors.Is(err, io.EOF) {
			return "must be one <div> element"
		}
		if err != nil {
			return fmt.Sprintf("is not well-formed XHTML (%v)", err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if depth == 0 && (token.Name.Local != "div" || token.Name.Space != namespaceXHTML) {
				return `must start with <div xmlns="` + namespaceXHTML + `">`
			}
			if problem := checkNarrativeElement(token); problem != "" {
				return problem
			}
			if depth++; depth == 1 {
				roots++
			}
		case xml.EndElement:
			depth--
		case xml.CharData:
			if depth == 0 && strings.TrimSpace(string(token)) != "" {
				return "has text outside its <div>"
			}
		case xml.Directive, xml.ProcInst:
			return "may not hold a DOCTYPE or a processing instruction"
		}
	}
}

func checkNarrativeElement(element xml.StartElement) string {
	if slices.Contains(activeContent, strings.ToLower(element.Name.Local)) {
		return "may not hold <" + element.Name.Local + "> (rule txt-1)"
	}
	for _, attribute := range element.Attr {
		name := strings.ToLower(attribute.Name.Local)
		value := strings.ToLower(strings.Join(strings.Fields(attribute.Value), ""))
		if strings.HasPrefix(name, "on") || ((name == "href" || name == "src") && strings.HasPrefix(value, "javascript:")) {
			return "may not hold script, as its attribute " + attribute.Name.Local + " does (rule txt-1)"
		}
	}
	return ""
}

var narrativeLink = regexp.MustCompile(`\b(href|src)=("[^"]*"|'[^']*')`)

func relinkNarrative(div string, replace func(string) string) string {
	return narrativeLink.ReplaceAllStringFunc(div, func(attribute string) string {
		name, quoted, _ := strings.Cut(attribute, "=")
		if link := replace(quoted[1 : len(quoted)-1]); link != "" {
			return name + "=" + quoted[:1] + link + quoted[:1]
		}
		return attribute
	})
}
