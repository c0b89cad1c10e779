package fhir

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxString is R4's limit on the length of a string.
const maxString = 1 << 20

var primitiveExamples = map[string]string{
	"date":        "2026-03-01, 2026-03 or 2026",
	"dateTime":    "2026-03-01 or, with seconds and a zone, 2026-03-01T09:30:00Z",
	"instant":     "2026-03-01T09:30:00Z",
	"time":        "09:30:00",
	"id":          "up to 64 letters, digits, '-' and '.'",
	"code":        "text with no leading, trailing or doubled spaces",
	"uri":         "a URI with no spaces",
	"url":         "a URL with no spaces",
	"canonical":   "a URL with no spaces",
	"oid":         "urn:oid:1.2.3",
	"uuid":        "urn:uuid: and a UUID in lower case",
	"integer":     "a whole number that fits in 32 bits",
	"positiveInt": "a whole number from 1 that fits in 32 bits",
	"unsignedInt": "a whole number from 0 that fits in 32 bits",
	"decimal":     "1.50",
	"boolean":     "true or false",
}

// checkPrimitive returns what is wrong with a primitive's value, or "".
func checkPrimitive(definition *typeDef, text string) string {
	if text == "" {
		return "is an empty string; leave the element out instead"
	}
	if i := strings.IndexFunc(text, isControl); i >= 0 {
		return fmt.Sprintf("holds the control character U+%04X, which FHIR text cannot carry", []rune(text[i:])[0])
	}
	if definition.codes != nil && !slices.Contains(definition.codes, text) {
		return "is " + Quote(text) + ", which is not one of its codes" + listOf(definition.codes)
	}
	switch definition.name {
	case "xhtml":
		return checkNarrative(text)
	case "base64Binary":
		if _, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), "")); err != nil {
			return fmt.Sprintf("is not base64 (%v)", err)
		}
		return ""
	}
	if len(text) > maxString {
		return "is longer than the 1 MiB that FHIR allows; send long content as an attachment"
	}
	if (definition.pattern != nil && !definition.pattern.MatchString(text)) || !inRange(definition.name, text) {
		return fmt.Sprintf("is %s, which is not a valid %s; use %s", Quote(text), definition.name, primitiveExamples[definition.name])
	}
	return ""
}

// inRange makes the checks that a type's pattern cannot.
func inRange(datatype, text string) bool {
	switch datatype {
	case "integer", "positiveInt", "unsignedInt":
		_, err := strconv.ParseInt(text, 10, 32)
		return err == nil
	case "boolean":
		return text == "true" || text == "false"
	case "date", "dateTime", "instant":
		_, ok := ParseSpan(text, time.UTC)
		return ok
	default:
		return true
	}
}

func isControl(r rune) bool {
	return (r < ' ' && r != '\t' && r != '\n' && r != '\r') || r == 0xFFFE || r == 0xFFFF
}

// printable replaces whatever a FHIR string cannot carry.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if isControl(r) {
			return '\uFFFD'
		}
		return r
	}, s)
}

// IsText reports whether s can be stored as a FHIR string.
func IsText(s string) bool { return len(s) <= maxString && printable(s) == s }

func listOf(codes []string) string {
	const most = 16
	if len(codes) > most {
		return ""
	}
	return " (" + strings.Join(codes, ", ") + ")"
}
