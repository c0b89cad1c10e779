package e2e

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
)

const (
	fhirXML = "application/fhir+xml"
	sample  = `{
  "status": "final",
  "_status": {"extension": [{"url": "urn:test:why", "valueString": "Café “checked” <b>&amp;</b>\n\ttwice"}]},
  "contained": [{"resourceType": "Device", "id": "meter"}],
  "resourceType": "Observation",
  "code": {"text": "Größe"},
  "_issued": {"extension": [{"url": "urn:test:absent", "valueCode": "unknown"}]},
  "effectiveDateTime": "2024-03",
  "valueQuantity": {"value": 1.50},
  "device": {"reference": "#meter"}
}`
)

func content(resource doc) doc { return resource.with("id", nil, "meta", nil) }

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
	s := newScene(t)
	want := parse(t, []byte(sample))
	stored := s.clinic.post("Observation", []byte(sample)).is(http.StatusCreated)
	require.Equal(t, json.Number("1.50"), stored.all("valueQuantity.value")[0])
	xml := s.clinic.with("Accept", fhirXML).get(stored.ref() + "?_pretty=true").body
	require.Contains(t, string(xml), `<value value="1.50"/>`)

	for mediaType, clean := range map[string][]byte{"application/fhir+json": []byte(sample), fhirXML: xml} {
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
			got := s.clinic.with("Content-Type", mediaType).with(saved.headers...).post("Observation", saved.body).is(http.StatusCreated)
			require.Equal(t, want, content(got), "%s, %s", mediaType, name)
		}
	}
}

func TestBytesThatCannotBeDecodedAreRefusedWithTheCause(t *testing.T) {
	s := newScene(t)
	clean := []byte(sample)
	post := func(body []byte, headers ...string) *response {
		return s.clinic.with(headers...).post("Observation", body)
	}
	post(encoded(t, charmap.Windows1252, clean)).refused(http.StatusBadRequest, "not UTF-8", "line 3")
	post(clean, "Content-Type", "application/fhir+json; charset=iso-8859-1").refused(http.StatusBadRequest, "its bytes are UTF-8")
	post(clean, "Content-Type", "application/fhir+json; charset=klingon").refused(http.StatusUnsupportedMediaType, "klingon")
	post(clean, "Content-Type", "text/csv").refused(http.StatusUnsupportedMediaType, "text/csv")
	post(clean, "Content-Type", "application/fhir+json; fhirVersion=3.0").refused(http.StatusUnsupportedMediaType, "3.0")
	post(clean[:100]).refused(http.StatusBadRequest, "ends before")
	post(append(clean[:len(clean):len(clean)], clean...)).refused(http.StatusBadRequest, "goes on after")
	post(bytes.Replace(clean, []byte(`"code"`), []byte(`"status"`), 1)).refused(http.StatusBadRequest, "twice")
	post(bytes.Replace(clean, []byte("Größe"), []byte(`\ud800`), 1)).refused(http.StatusBadRequest, "line 6")
	post(bytes.Replace(clean, []byte("Größe"), []byte(`\u0000`), 1)).refused(http.StatusUnprocessableEntity, "Observation.code.text")
	post(gzipped(t, clean)).refused(http.StatusBadRequest, "Content-Encoding")
	post(gzipped(t, clean)[:60], "Content-Encoding", "gzip").refused(http.StatusBadRequest, "damaged")
	post(gzipped(t, make([]byte, 17<<20)), "Content-Encoding", "gzip").refused(http.StatusRequestEntityTooLarge, "16 MiB")
	post([]byte(strings.Repeat("[", 5000))).refused(http.StatusUnprocessableEntity, "deep")
	post([]byte(`<!DOCTYPE x [<!ENTITY e "text">]><Observation xmlns="http://hl7.org/fhir"/>`)).refused(http.StatusBadRequest, "DOCTYPE")
	require.Empty(t, s.clinic.search("Observation"))
}

func TestTheAnswersFormatFollowsAcceptAndFormat(t *testing.T) {
	s := newScene(t)
	for _, c := range [][3]string{
		{"", "", "json"}, {"*/*", "", "json"}, {"application/json", "", "json"}, {fhirXML, "", "xml"}, {"text/xml", "", "xml"},
		{"application/fhir+xml;q=0.5, application/fhir+json", "", "json"}, {"*/*, application/fhir+xml", "", "xml"},
		{fhirXML, "?_format=json", "json"}, {"", "?_format=application/fhir+xml", "xml"},
	} {
		for _, path := range []string{s.patient.ref(), "Patient/absent", "Patient"} {
			answer := s.clinic.with("Accept", c[0]).get(path + c[1])
			require.Equal(t, "application/fhir+"+c[2]+"; charset=utf-8", answer.header.Get("Content-Type"), c)
			require.Equal(t, c[2] == "xml", answer.body[0] == '<')
		}
	}
	s.clinic.with("Accept", "text/turtle").post("Patient", syntheticPatient()).refused(http.StatusNotAcceptable, "text/turtle")
	require.Len(t, s.clinic.search("Patient"), 1)
}

func TestABinaryGoesInAndOutAsItsOwnBytes(t *testing.T) {
	s := newScene(t)
	page := []byte("<script>alert(1)</script>\xff")
	binary := s.clinic.with("Content-Type", "text/html").post("Binary", page).is(http.StatusCreated)
	raw := s.clinic.with("Accept", "text/html").get(binary.ref())
	require.Equal(t, page, raw.body)
	require.Equal(t, []string{"text/html", "default-src 'none'; sandbox", "attachment"},
		[]string{raw.header.Get("Content-Type"), raw.header.Get("Content-Security-Policy"), raw.header.Get("Content-Disposition")})
}
