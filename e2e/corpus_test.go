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

	. "github.com/orderloop/orderloop/internal/apitest"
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
	manifest := ReadFile(t, CorpusFile(t, "manifest.tsv"))
	t.Parallel()
	operator := newSite(t).replica("both").Operator(t)
	receiver := Listen(t, func(http.ResponseWriter, *http.Request) {})
	operator.Post("/admin/parties", Doc{"id": "receiver", "name": "Receiver", "endpoints": List{receiver.URL}}).Is(http.StatusCreated)
	operator.Unchecked = true // The oracle refuses a few samples that are valid, such as one with a placeholder for a URL.
	for _, line := range strings.Split(strings.TrimSpace(string(manifest)), "\n")[1:] {
		fields := strings.Split(line, "\t")
		name, faults := fields[0], fields[len(fields)-1]
		if !strings.HasSuffix(name, ".json") && !strings.HasSuffix(name, ".xml") {
			continue
		}
		t.Run(name, func(t *testing.T) {
			operator.T = t
			data := ReadFile(t, CorpusFile(t, name))
			sent, path := describeSample(t, data)
			if name == illustration {
				operator.Post(path, data).Refused(http.StatusBadRequest, "$lookup")
				path = "Bundle"
			}
			if path == "Subscription" { // Its endpoint is a real host, and must never be called.
				operator.Post(path, data).Refused(http.StatusUnprocessableEntity, "Subscription.channel.endpoint")
				data = bytes.ReplaceAll(data, []byte(sent.Text("channel.endpoint")), []byte(receiver.URL))
				sent = Parse(t, data)
			}
			answer := operator.Post(path, data)
			switch {
			case faults == "XML element order":
				require.Contains(t, answer.Header.Get("Warning"), "order")
			case faults != "-":
				require.NotEmpty(t, faultPaths[name], "%s: %s", faults, answer.Body)
				answer.Refused(http.StatusUnprocessableEntity, faultPaths[name])
				return
			}
			require.Less(t, answer.Code, 300, "%s", answer.Body)
			if path != "" {
				checkReadsBack(t, operator, sent, Parse(t, answer.Body))
				return
			}
			for i, got := range answer.OK().Docs("entry") {
				require.Regexp(t, "^20", got.Text("response.status"), "entry %d: %v", i, got)
				if got.Text("response.status") == "201 Created" && sent != nil {
					checkReadsBack(t, operator, sent.Docs("entry")[i].Docs("resource")[0], got.Docs("resource")[0])
				}
			}
			if sent != nil { // As a document, with nothing resolved, it must come back exactly.
				checkReadsBack(t, operator, sent, operator.Post("Bundle", data).Is(http.StatusCreated))
			}
		})
	}
}

// describeSample returns a sample's JSON, if it is that, and where to POST it.
func describeSample(t *testing.T, data []byte) (Doc, string) {
	t.Helper()
	if root := regexp.MustCompile(`<([A-Z]\w+)\s`).FindSubmatch(data); root != nil && !bytes.Contains(data, []byte(`"resourceType"`)) {
		if bytes.Contains(data, []byte(`<type value="transaction"`)) {
			return nil, ""
		}
		return nil, string(root[1])
	}
	sent := Parse(t, data)
	if kind := sent.Text("type"); sent.Text("resourceType") == "Bundle" && (kind == "transaction" || kind == "batch") {
		return sent, ""
	}
	return sent, sent.Text("resourceType")
}

func checkReadsBack(t *testing.T, operator *Party, sent, created Doc) {
	t.Helper()
	stored := operator.Read(created)
	if sent != nil {
		require.Equal(t, unmanaged(t, sent, sent, stored), unmanaged(t, stored, sent, stored))
	}
	// Sent back as XML, it must be the same resource.
	_, asXML, _ := strings.Cut(string(operator.With("Accept", FHIRXML).Get(stored.Ref()).Body), "?>")
	wrapped := `<Bundle xmlns="http://hl7.org/fhir"><type value="collection"/><entry><resource>` + asXML + `</resource></entry></Bundle>`
	again := operator.With("Content-Type", FHIRXML).Post("Bundle", []byte(wrapped)).Is(http.StatusCreated).Resources()[0]
	require.Equal(t, normal(t, stored, nil), normal(t, again, nil))
}

// unmanaged leaves out what the server manages.
func unmanaged(t *testing.T, resource, sent, stored Doc) any {
	t.Helper()
	resource = resource.With("id", nil)
	if meta := resource.Docs("meta"); len(meta) > 0 {
		if resource["meta"] = map[string]any(meta[0].With("versionId", nil, "lastUpdated", nil)); len(resource.Docs("meta")[0]) == 0 {
			delete(resource, "meta")
		}
	}
	if resource.Text("resourceType") == "Task" {
		if delete(resource, "lastModified"); sent["identifier"] == nil {
			delete(resource, "identifier")
		}
	}
	if sent.Text("resourceType") == "Bundle" || stored.Text("resourceType") == "Bundle" {
		return map[string]any(resource)
	}
	return normal(t, resource, regexp.MustCompile(`^(urn:uuid:.*|(.*/)?[A-Z][A-Za-z]+[/?].+)$`))
}

// normal spells each narrative one way, and blanks the links that match resolved.
func normal(t *testing.T, value any, resolved *regexp.Regexp) any {
	t.Helper()
	switch v := value.(type) {
	case Doc:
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
	case List:
		out := List{}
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
