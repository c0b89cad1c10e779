package api

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
	"sync"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/ratelimit"
)

const (
	formMediaType  = "application/x-www-form-urlencoded"
	patchMediaType = "application/json-patch+json"
)

// readBody puts a request's body into its interaction, and returns any warnings from reading it.
func (s *server) readBody(r *http.Request, in *interaction.Interaction) ([]fhir.Issue, error) {
	data, err := s.readBytes(r)
	if err != nil {
		return nil, err
	}
	mediaType, charset, err := contentType(r)
	_, isFHIR := formatNamed(mediaType)
	// A form is what curl calls a body when it is not told otherwise.
	undeclared := mediaType == "" || mediaType == formMediaType
	switch {
	case len(bytes.TrimSpace(data)) == 0 && (in.Kind == interaction.Operate || in.Kind == interaction.Search):
		return nil, nil
	case err != nil:
		return nil, err
	case in.Kind == interaction.Search && undeclared:
		in.Query += "&" + strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF"))
		return nil, nil
	case in.Kind == interaction.Search:
		return nil, fhir.Errorf(fhir.WrongMediaType, "A search by POST takes its parameters as %s.", formMediaType)
	case in.Type == "Binary" && !isFHIR && !undeclared && in.Kind != interaction.Patch && in.Kind != interaction.Operate:
		in.Resource = fhir.New("Binary").Set("contentType", fhir.Text(r.Header.Get("Content-Type"))).
			Set("data", fhir.Text(base64.StdEncoding.EncodeToString(data)))
		return nil, nil
	case !isFHIR && !undeclared && (mediaType != patchMediaType || in.Kind != interaction.Patch):
		return nil, fhir.Errorf(fhir.WrongMediaType, "The Content-Type is %s. Send application/fhir+json or application/fhir+xml, or %s for a PATCH.",
			fhir.Quote(mediaType), patchMediaType)
	}
	if in.Kind != interaction.Patch {
		var warnings []fhir.Issue
		in.Resource, warnings, err = fhir.Parse(data, charset)
		return warnings, err
	}
	if data, err = fhir.ToUTF8(data, charset); err == nil {
		in.Patch, err = fhir.ParsePatch(data)
	}
	return nil, err
}

func contentType(r *http.Request) (mediaType, charset string, err error) {
	header := r.Header.Get("Content-Type")
	if header == "" {
		return "", "", nil
	}
	mediaType, params, err := mime.ParseMediaType(header)
	if err != nil {
		return "", "", fhir.Errorf(fhir.WrongMediaType, "The Content-Type %s cannot be read.", fhir.Quote(header))
	}
	if version := params["fhirversion"]; !isR4(version) {
		return "", "", fhir.Errorf(fhir.WrongMediaType, "The body is declared as FHIR %s. This server speaks 4.0.", fhir.Quote(version))
	}
	return mediaType, params["charset"], nil
}

func isR4(version string) bool {
	return version == "" || version == "4.0" || strings.HasPrefix(version, "4.0.")
}

var gzipMagic = []byte{0x1f, 0x8b}

// readBytes returns the body, unpacked.
func (s *server) readBytes(r *http.Request) ([]byte, error) {
	size := int(r.ContentLength)
	if size > s.Gate.Guard.Body {
		return nil, s.errTooLarge()
	}
	if size < 0 || r.Header.Get("Content-Encoding") != "" {
		size = s.Gate.Guard.Body
	}
	reserve := sync.OnceValue(func() error { return s.Gate.Guard.ReserveBody(r.Context(), size) })
	data, err := s.readLimited(r.Body, reserve, "The body ended before it was complete")
	if err != nil {
		return nil, err
	}
	var unpacked io.Reader
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "identity":
		if bytes.HasPrefix(data, gzipMagic) && !strings.Contains(r.URL.Path, "/Binary") {
			return nil, fhir.Errorf(fhir.Unreadable, "The body is compressed with gzip. Say so with the header Content-Encoding: gzip.")
		}
		return data, nil
	case "gzip", "x-gzip":
		unpacked, err = gzip.NewReader(bytes.NewReader(data))
	case "deflate":
		unpacked, err = zlib.NewReader(bytes.NewReader(data))
	default:
		return nil, fhir.Errorf(fhir.WrongMediaType, "The Content-Encoding %s is not supported. Use gzip, or none.", fhir.Quote(encoding))
	}
	const damaged = "The body is not compressed as its Content-Encoding says, or is damaged"
	if err != nil {
		return nil, fhir.Errorf(fhir.Unreadable, "%s: %v.", damaged, err)
	}
	return s.readLimited(unpacked, reserve, damaged)
}

// readLimited reserves memory once a body turns out not to be small.
func (s *server) readLimited(r io.Reader, reserve func() error, problem string) ([]byte, error) {
	var data bytes.Buffer
	_, err := io.CopyN(&data, r, ratelimit.Small+1)
	if err == nil {
		if err = reserve(); err == nil {
			_, err = io.CopyN(&data, r, int64(s.Gate.Guard.Body-ratelimit.Small))
		}
	}
	switch {
	case err == nil:
		return nil, s.errTooLarge()
	case errors.Is(err, io.EOF):
		return data.Bytes(), nil
	case fhir.Refusal(err) != nil:
		return nil, err
	default:
		return nil, fhir.Errorf(fhir.Unreadable, "%s: %v.", problem, err)
	}
}

func (s *server) errTooLarge() error {
	return fhir.Errorf(fhir.TooLarge, "The body, as sent or unpacked, is larger than %d MiB, which is the limit.", s.Gate.Guard.Body>>20)
}
