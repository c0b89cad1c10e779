package e2e

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// faultPaths gives, for each sample with a listed fault that is not harmless, the path that its refusal must name.
var faultPaths = map[string]string{
	"hl7-r4-spec/MedicationRequest-medrx0301.json": "MedicationRequest.dispenseRequest.performer",
	"medplum/example-reports.json":                 "Bundle.entry[5].fullUrl",
	"medplum/example-tasks.json":                   "Bundle.entry[27].fullUrl",
	"openmrs/ServiceRequestWebTest_create.json":    "ServiceRequest.reason",
	"cdc-trusted-intermediary/003_AL_OML_O21_NBS_Fully_Populated_2_fhir_transformation.fhir.json": "Bundle.entry[5].resource.intent",
	"cdc-trusted-intermediary/003_2_ORM_O01_short_linked_to_002_ORU_R01_short.fhir.json":          "Bundle.entry[3].resource.extension[0].extension[0]",
	"cdc-trusted-intermediary/002_2_ORU_R01_short_linked_to_003_ORM_O01_short.fhir.json":          "Bundle.entry[5].resource.target",
	"ms-fhir-server/Bundle-TransactionWithConditionalCreateAndReference.json":                     "Bundle.entry[0].resource.identifier[0].system",
	"android-fhir/anc_visit_bundle.json":                                                          "Bundle.entry[1].resource.description",
	"android-fhir/med_request_careplan.json":                                                      "CarePlan.activity[0].reference.reference",
	"blaze/subscription-bundle.json":                                                              "Bundle.entry[0].resource.reason",
}

// illustration shows the syntax of every kind of entry. It calls a terminology
// operation and expects resources that no server has, so it can only be stored.
const illustration = "hl7-r4-spec/Bundle-bundle-transaction.json"

func TestPublicSampleFilesAreStoredAndReadBackEqual(t *testing.T) {
	manifest := readFile(t, corpusFile(t, "manifest.tsv"))
	t.Parallel()
	operator := newSite(t).replica("both").operator(t)
	receiver := listen(t, func(http.ResponseWriter, *http.Request) {})
	operator.post("/admin/parties", doc{"id": "receiver", "name": "Receiver", "endpoints": list{receiver.URL}}).is(http.StatusCreated)
	operator.unchecked = true // The oracle refuses a few samples that are valid, such as one with a placeholder for a URL.
	for _, line := range strings.Split(strings.TrimSpace(string(manifest)), "\n")[1:] {
		fields := strings.Split(line, "\t")
		name, faults := fields[0], fields[len(fields)-1]
		if !strings.HasSuffix(name, ".json") && !strings.HasSuffix(name, ".xml") {
			continue
		}
		t.Run(name, func(t *testing.T) {
			operator.t = t
			data := readFile(t, corpusFile(t, name))
			sent, path := describeSample(t, data)
			if name == illustration {
				operator.post(path, data).refused(http.StatusBadRequest, "$lookup")
				path = "Bundle"
			}
			if path == "Subscription" { // Its endpoint is a real host, and must never be called.
				operator.post(path, data).refused(http.StatusUnprocessableEntity, "Subscription.channel.endpoint")
				data = bytes.ReplaceAll(data, []byte(sent.text("channel.endpoint")), []byte(receiver.URL))
				sent = parse(t, data)
			}
			answer := operator.post(path, data)
			switch {
			case faults == "XML element order":
				require.Contains(t, answer.header.Get("Warning"), "order")
			case faults != "-":
				require.NotEmpty(t, faultPaths[name], "%s: %s", faults, answer.body)
				answer.refused(http.StatusUnprocessableEntity, faultPaths[name])
				return
			}
			require.Less(t, answer.code, 300, "%s", answer.body)
			if path != "" {
				checkReadsBack(t, operator, sent, parse(t, answer.body))
				return
			}
			for i, got := range answer.ok().docs("entry") {
				require.Regexp(t, "^20", got.text("response.status"), "entry %d: %v", i, got)
				if got.text("response.status") == "201 Created" && sent != nil {
					checkReadsBack(t, operator, sent.docs("entry")[i].docs("resource")[0], got.docs("resource")[0])
				}
			}
			if sent != nil { // As a document, with nothing resolved, it must come back exactly.
				checkReadsBack(t, operator, sent, operator.post("Bundle", data).is(http.StatusCreated))
			}
		})
	}
}

// describeSample returns a sample's JSON, if it is that, and where to POST it.
func describeSample(t *testing.T, data []byte) (doc, string) {
	t.Helper()
	if root := regexp.MustCompile(`<([A-Z]\w+)\s`).FindSubmatch(data); root != nil && !bytes.Contains(data, []byte(`"resourceType"`)) {
		if bytes.Contains(data, []byte(`<type value="transaction"`)) {
			return nil, ""
		}
		return nil, string(root[1])
	}
	sent := parse(t, data)
	if kind := sent.text("type"); sent.text("resourceType") == "Bundle" && (kind == "transaction" || kind == "batch") {
		return sent, ""
	}
	return sent, sent.text("resourceType")
}

func checkReadsBack(t *testing.T, operator *party, sent, created doc) {
	t.Helper()
	stored := operator.read(created)
	if sent != nil {
		require.Equal(t, unmanaged(t, sent, sent, stored), unmanaged(t, stored, sent, stored))
	}
	// Sent back as XML, it must be the same resource.
	_, asXML, _ := strings.Cut(string(operator.with("Accept", fhirXML).get(stored.ref()).body), "?>")
	wrapped := `<Bundle xmlns="http://hl7.org/fhir"><type value="collection"/><entry><resource>` + asXML + `</resource></entry></Bundle>`
	again := operator.with("Content-Type", fhirXML).post("Bundle", []byte(wrapped)).is(http.StatusCreated).resources()[0]
	require.Equal(t, normal(t, stored, nil), normal(t, again, nil))
}

// unmanaged leaves out what the server manages.
func unmanaged(t *testing.T, resource, sent, stored doc) any {
	t.Helper()
	resource = resource.with("id", nil)
	if meta := resource.docs("meta"); len(meta) > 0 {
		if resource["meta"] = map[string]any(meta[0].with("versionId", nil, "lastUpdated", nil)); len(resource.docs("meta")[0]) == 0 {
			delete(resource, "meta")
		}
	}
	if resource.text("resourceType") == "Task" {
		if delete(resource, "lastModified"); sent["identifier"] == nil {
			delete(resource, "identifier")
		}
	}
	if sent.text("resourceType") == "Bundle" || stored.text("resourceType") == "Bundle" {
		return map[string]any(resource)
	}
	return normal(t, resource, regexp.MustCompile(`^(urn:uuid:.*|(.*/)?[A-Z][A-Za-z]+[/?].+)$`))
}

// normal spells each narrative one way, and blanks the links that match resolved.
func normal(t *testing.T, value any, resolved *regexp.Regexp) any {
	t.Helper()
	switch v := value.(type) {
	case doc:
		return normal(t, map[string]any(v), resolved)
	case map[string]any:
		out := map[string]any{}
		for name, member := range v {
			text, isText := member.(string)
			switch {
			case name == "div":
				out[name] = xhtmlTokens(t, text)
			case resolved != nil && isText && (name == "reference" || strings.HasPrefix(text, "urn:uuid:")) && resolved.MatchString(text):
				out[name] = "link"
			default:
				out[name] = normal(t, member, resolved)
			}
		}
		return out
	case list:
		out := list{}
		for _, item := range v {
			out = append(out, normal(t, item, resolved))
		}
		return out
	default:
		return value
	}
}

func xhtmlTokens(t *testing.T, div string) []xml.Token {
	t.Helper()
	var tokens []xml.Token
	for decoder := xml.NewDecoder(strings.NewReader(div)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return tokens
		}
		require.NoError(t, err)
		tokens = append(tokens, xml.CopyToken(token))
	}
}
