package fhir

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

var xmlEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)["']`)

// Parse reads a resource from JSON or XML, whichever it is, in any encoding that
// ToUTF8 takes. It does not validate it, but returns what XML warns of.
func Parse(data []byte, charset string) (*Resource, []Issue, error) {
	data, err := ToUTF8(data, charset)
	if err != nil {
		return nil, nil, err
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("<")) {
		return ParseXML(data)
	}
	resource, err := ParseJSON(data)
	return resource, nil, err
}

// ToUTF8 decodes a body. Its own bytes decide first (a byte-order mark, or the
// zeros of UTF-16 and UTF-32), then the charset that the sender declared, then
// an XML declaration; the default is UTF-8. Bytes that do not fit the encoding
// are refused, never replaced.
func ToUTF8(data []byte, charset string) ([]byte, error) {
	if text, ok := bytes.CutPrefix(data, []byte("\xEF\xBB\xBF")); ok {
		return ToUTF8(text, "utf-8")
	}
	if width, order := wideEncoding(data); width > 0 {
		return fromWide(data, width, order)
	}
	if match := xmlEncoding.FindSubmatch(data[:min(len(data), 200)]); charset == "" && match != nil {
		charset = string(match[1])
	}
	if charset == "" {
		return checkUTF8(data)
	}
	encoding, err := htmlindex.Get(charset)
	if err != nil {
		return nil, Errorf(WrongMediaType, "The charset %s is not known. Send UTF-8.", Quote(charset))
	}
	// Text in UTF-16 was recognised above, so this is 8-bit text that a program
	// has labelled with the encoding of its own strings.
	if name, _ := htmlindex.Name(encoding); strings.HasPrefix(name, "utf-") {
		return checkUTF8(data)
	}
	text, err := encoding.NewDecoder().Bytes(data)
	if utf8.Valid(data) && !bytes.Equal(text, data) && bytes.ContainsFunc(data, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return nil, Errorf(Unreadable, "The body is declared as %s, but its bytes are UTF-8. Declare charset=utf-8.", Quote(charset))
	}
	if i := bytes.IndexRune(text, utf8.RuneError); err != nil || i >= 0 {
		return nil, Errorf(Unreadable, "Line %d of the body is not valid %s.", lineAt(text, int64(max(i, 0))), Quote(charset))
	}
	return text, nil
}

func checkUTF8(data []byte) ([]byte, error) {
	if utf8.Valid(data) {
		return data, nil
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size == 1 {
			return nil, Errorf(Unreadable, "The body is not UTF-8: line %d holds the byte 0x%02X. Save it as UTF-8, or name its "+
				"encoding in Content-Type, for example with charset=windows-1252.", lineAt(data, int64(at)), data[at])
		}
		at += size
	}
}

// wideEncoding recognises UTF-16 and UTF-32. JSON and XML both start with an
// ASCII character, so the zeros show even without a byte-order mark.
func wideEncoding(data []byte) (width int, order binary.ByteOrder) {
	if len(data) < 4 {
		return 0, nil
	}
	starts := func(unit uint32) bool { return unit == 0xFEFF || (unit > 0 && unit < utf8.RuneSelf) }
	orders := []binary.ByteOrder{binary.LittleEndian, binary.BigEndian}
	for _, order := range orders {
		if starts(order.Uint32(data)) {
			return 4, order
		}
	}
	for _, order := range orders {
		if starts(uint32(order.Uint16(data))) {
			return 2, order
		}
	}
	return 0, nil
}

func fromWide(data []byte, width int, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/width)
	for len(data) > 0 {
		r, size := rune(-1), width
		switch {
		case len(data) < width:
		case width == 4:
			r = rune(min(order.Uint32(data), utf8.MaxRune+1))
		default:
			r = rune(order.Uint16(data))
			if len(data) >= 4 && utf16.IsSurrogate(r) {
				if pair := utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
					r, size = pair, 4
				}
			}
		}
		if !utf8.ValidRune(r) {
			return nil, Errorf(Unreadable, "Line %d of the body is not valid UTF-%d.", lineAt(text, int64(len(text))), 8*width)
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	return bytes.TrimPrefix(text, []byte("\uFEFF")), nil
}
