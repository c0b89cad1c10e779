package fhir

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is how deeply a document may nest. Real resources stay under 30.
const MaxDepth = 100

// MaxValues bounds the values in a document, each of which takes far more memory than its text.
const MaxValues = 1_000_000

// ParseJSON reads a resource from UTF-8 JSON. It does not validate it.
func ParseJSON(data []byte) (*Resource, error) {
	root, err := parseElement(data, MaxDepth)
	if err != nil {
		return nil, err
	}
	return asResource(root)
}

// ParseStored reads JSON that the server wrote, which may wrap a document of
// MaxDepth in a Bundle or a command.
func ParseStored(data []byte) (*Resource, error) {
	root, err := parseElement(data, 2*MaxDepth)
	if err != nil {
		return nil, err
	}
	return asResource(root)
}

func asResource(root *Element) (*Resource, error) {
	if root.kind != jsonObject {
		return nil, Errorf(Unreadable, "The body is %s; a FHIR resource is a JSON object.", root.kind)
	}
	if name := root.Get("resourceType"); name == nil || name.kind != jsonString {
		return nil, Errorf(Unreadable, "The body has no resourceType, so it is not a FHIR resource.").At("resourceType")
	}
	return &Resource{root}, nil
}

func parseElement(data []byte, depth int) (*Element, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, Errorf(Unreadable, "The body is empty.")
	}
	decoder := &jsonReader{jsontext.NewDecoder(bytes.NewBuffer(data)), MaxValues}
	if depth > MaxDepth { // What the server wrote may hold several documents.
		decoder.values = len(data)
	}
	root, err := readElement(decoder, depth)
	if err != nil {
		return nil, syntaxError(data, err)
	}
	end := decoder.InputOffset()
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, Errorf(Unreadable, "The body goes on after the JSON value that ends on line %d. "+
			"Send one resource, or several in a Bundle.", lineAt(data, end))
	}
	return root, nil
}

type jsonReader struct {
	*jsontext.Decoder
	// values is how many more may be read.
	values int
}

func readElement(decoder *jsonReader, depth int) (*Element, error) {
	if depth == 0 {
		return nil, errTooDeep()
	}
	if decoder.values--; decoder.values < 0 {
		return nil, errTooMany()
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	switch token.Kind() {
	case '"':
		return &Element{kind: jsonString, text: token.String()}, nil
	case '0':
		return &Element{kind: jsonNumber, text: token.String()}, nil
	case 't', 'f':
		return Boolean(token.Bool()), nil
	case '[':
		return readArray(decoder, depth)
	case '{':
		return readObject(decoder, depth)
	default:
		return &Element{kind: jsonNull}, nil
	}
}

func readArray(decoder *jsonReader, depth int) (*Element, error) {
	array := &Element{kind: jsonArray}
	for decoder.PeekKind() != ']' {
		item, err := readElement(decoder, depth-1)
		if err != nil {
			return nil, err
		}
		array.items = append(array.items, item)
	}
	_, err := decoder.ReadToken()
	return array, err
}

func readObject(decoder *jsonReader, depth int) (*Element, error) {
	object := &Element{kind: jsonObject}
	for decoder.PeekKind() != '}' {
		token, err := decoder.ReadToken()
		if err != nil {
			return nil, err
		}
		name := token.String()
		value, err := readElement(decoder, depth-1)
		if err != nil {
			return nil, err
		}
		object.members = append(object.members, Member{name, value})
	}
	_, err := decoder.ReadToken()
	return object, err
}

func errTooDeep() *Error {
	return Errorf(Invalid, "The body nests more than %d levels deep, which is the limit.", MaxDepth)
}

func errTooMany() *Error {
	return Errorf(TooLarge, "The body holds more than %d values, which is the limit.", MaxValues)
}

func syntaxError(data []byte, err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case Refusal(err) != nil:
		return err
	case !ok || errors.Is(err, io.ErrUnexpectedEOF):
		return Errorf(Unreadable, "The JSON ends before it is complete, on line %d.", lineAt(data, int64(len(data))))
	case errors.Is(err, jsontext.ErrDuplicateName):
		return Errorf(Unreadable, "The JSON gives %s twice in one object, on line %d.",
			Quote(syntax.JSONPointer.LastToken()), lineAt(data, syntax.ByteOffset))
	default:
		return Errorf(Unreadable, "The body is not valid JSON on line %d: %v.", lineAt(data, syntax.ByteOffset), syntax.Err)
	}
}

func lineAt(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(int(offset), len(data))], []byte("\n"))
}

// MarshalJSON writes the value compactly, as it was read.
func (e *Element) MarshalJSON() ([]byte, error) { return e.appendJSON(nil, false), nil }

// UnmarshalJSON reads a value that MarshalJSON wrote.
func (e *Element) UnmarshalJSON(data []byte) error {
	parsed, err := parseElement(data, 2*MaxDepth)
	if err == nil {
		*e = *parsed
	}
	return err
}

// Fingerprint is the same for any two values that are Equal.
func (e *Element) Fingerprint() string {
	sum := sha256.Sum256(e.appendJSON(nil, true))
	return hex.EncodeToString(sum[:])
}

func (e *Element) appendJSON(out []byte, canonical bool) []byte {
	switch {
	case e == nil || e.kind == jsonNull:
		return append(out, "null"...)
	case e.kind == jsonString:
		return appendQuoted(out, e.text)
	case e.kind == jsonArray:
		out = append(out, '[')
		for i, item := range e.items {
			out = item.appendJSON(appendComma(out, i), canonical)
		}
		return append(out, ']')
	case e.kind == jsonObject:
		members := e.members
		if canonical {
			members = slices.SortedFunc(slices.Values(members), func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
		}
		out = append(out, '{')
		for i, m := range members {
			out = m.Value.appendJSON(append(appendQuoted(appendComma(out, i), m.Name), ':'), canonical)
		}
		return append(out, '}')
	case canonical:
		return append(out, e.canonicalText()...)
	default:
		return append(out, e.text...)
	}
}

func appendComma(out []byte, position int) []byte {
	if position > 0 {
		return append(out, ',')
	}
	return out
}

func appendQuoted(out []byte, s string) []byte {
	out, _ = jsontext.AppendQuote(out, s) // Fails only on invalid UTF-8, which it has replaced.
	return out
}

// Indent lays JSON out for people to read, without changing any value.
func Indent(data []byte) []byte {
	value := jsontext.Value(bytes.Clone(data))
	if err := value.Indent(jsontext.WithIndent("  ")); err != nil {
		return data
	}
	return append(value, '\n')
}
