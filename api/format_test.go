package api_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func content(resource Doc) Doc { return resource.With("id", nil, "meta", nil) }

func gzipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write(data)
	require.NoError(t, err)
	require.NoError(t, writer.Close())
	return packed.Bytes()
}

func encoded(t *testing.T, e encoding.Encoding, data []byte) []byte {
	t.Helper()
	data, err := e.NewEncoder().Bytes(data)
	require.NoError(t, err)
	return data
}

func TestABodyMeansTheSameHoweverItWasSaved(t *testing.T) {
	s := NewScene(t)
	want := Parse(t, []byte(Sample))
	stored := s.Clinic.Post("Observation", []byte(Sample)).Is(http.StatusCreated)
	require.Equal(t, json.Number("1.50"), stored.All("valueQuantity.value")[0])
	xml := s.Clinic.With("Accept", FHIRXML).Get(stored.Ref() + "?_pretty=true").Body
	require.Contains(t, string(xml), `<value value="1.50"/>`)

	for mediaType, clean := range map[string][]byte{"application/fhir+json": []byte(Sample), FHIRXML: xml} {
		for name, saved := range map[string]struct {
			body    []byte
			headers []string
		}{
			"clean":           {clean, nil},
			"byte-order mark": {append([]byte("\uFEFF"), clean...), nil},
			"CRLF":            {bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n")), nil},
			"UTF-16LE":        {encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean), nil},
			"UTF-16BE, bare":  {encoded(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean), nil},
			"windows-1252":    {encoded(t, charmap.Windows1252, clean), []string{"Content-Type", mediaType + "; charset=windows-1252"}},
			"gzip":            {gzipped(t, clean), []string{"Content-Encoding", "gzip"}},
			"plain type":      {clean, []string{"Content-Type", strings.Replace(mediaType, "fhir+", "", 1)}},
			"curl's default":  {clean, []string{"Content-Type", "application/x-www-form-urlencoded"}},
		} {
			got := s.Clinic.With("Content-Type", mediaType).With(saved.headers...).Post("Observation", saved.body).Is(http.StatusCreated)
			require.Equal(t, want, content(got), "%s, %s", mediaType, name)
		}
	}
}

func TestBytesThatCannotBeDecodedAreRefusedWithTheCause(t *testing.T) {
	s := NewScene(t)
	clean := []byte(Sample)
	post := func(body []byte, headers ...string) *Response {
		return s.Clinic.With(headers...).Post("Observation", body)
	}
	post(encoded(t, charmap.Windows1252, clean)).Refused(http.StatusBadRequest, "not UTF-8", "line 3")
	post(clean, "Content-Type", "application/fhir+json; charset=iso-8859-1").Refused(http.StatusBadRequest, "its bytes are UTF-8")
	post(clean, "Content-Type", "application/fhir+json; charset=klingon").Refused(http.StatusUnsupportedMediaType, "klingon")
	post(clean, "Content-Type", "text/csv").Refused(http.StatusUnsupportedMediaType, "text/csv")
	post(clean, "Content-Type", "application/fhir+json; fhirVersion=3.0").Refused(http.StatusUnsupportedMediaType, "3.0")
	post(clean[:100]).Refused(http.StatusBadRequest, "ends before")
	post(append(clean[:len(clean):len(clean)], clean...)).Refused(http.StatusBadRequest, "goes on after")
	post(bytes.Replace(clean, []byte(`"code"`), []byte(`"status"`), 1)).Refused(http.StatusBadRequest, "twice")
	post(bytes.Replace(clean, []byte("Größe"), []byte(`\ud800`), 1)).Refused(http.StatusBadRequest, "line 6")
	post(bytes.Replace(clean, []byte("Größe"), []byte(`\u0000`), 1)).Refused(http.StatusUnprocessableEntity, "Observation.code.text")
	post(gzipped(t, clean)).Refused(http.StatusBadRequest, "Content-Encoding")
	post(gzipped(t, clean)[:60], "Content-Encoding", "gzip").Refused(http.StatusBadRequest, "damaged")
	post(gzipped(t, make([]byte, 17<<20)), "Content-Encoding", "gzip").Refused(http.StatusRequestEntityTooLarge, "16 MiB")
	post([]byte(strings.Repeat("[", 5000))).Refused(http.StatusUnprocessableEntity, "deep")
	post([]byte(`<!DOCTYPE x [<!ENTITY e "text">]><Observation xmlns="http://hl7.org/fhir"/>`)).Refused(http.StatusBadRequest, "DOCTYPE")
	require.Empty(t, s.Clinic.Search("Observation"))
}

func TestTheAnswersFormatFollowsAcceptAndFormat(t *testing.T) {
	s := NewScene(t)
	for _, c := range [][3]string{
		{"", "", "json"}, {"*/*", "", "json"}, {"application/json", "", "json"}, {FHIRXML, "", "xml"}, {"text/xml", "", "xml"},
		{"application/fhir+xml;q=0.5, application/fhir+json", "", "json"}, {"*/*, application/fhir+xml", "", "xml"},
		{FHIRXML, "?_format=json", "json"}, {"", "?_format=application/fhir+xml", "xml"},
	} {
		for _, path := range []string{s.Patient.Ref(), "Patient/absent", "Patient"} {
			answer := s.Clinic.With("Accept", c[0]).Get(path + c[1])
			require.Equal(t, "application/fhir+"+c[2]+"; charset=utf-8", answer.Header.Get("Content-Type"), c)
			require.Equal(t, c[2] == "xml", answer.Body[0] == '<')
		}
	}
	s.Clinic.With("Accept", "text/turtle").Post("Patient", SyntheticPatient()).Refused(http.StatusNotAcceptable, "text/turtle")
	require.Len(t, s.Clinic.Search("Patient"), 1)
}

func TestABinaryGoesInAndOutAsItsOwnBytes(t *testing.T) {
	s := NewScene(t)
	page := []byte("<script>alert(1)</script>\xff")
	binary := s.Clinic.With("Content-Type", "text/html").Post("Binary", page).Is(http.StatusCreated)
	raw := s.Clinic.With("Accept", "text/html").Get(binary.Ref())
	require.Equal(t, page, raw.Body)
	require.Equal(t, []string{"text/html", "default-src 'none'; sandbox", "attachment"},
		[]string{raw.Header.Get("Content-Type"), raw.Header.Get("Content-Security-Policy"), raw.Header.Get("Content-Disposition")})
}
