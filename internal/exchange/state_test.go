package exchange

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// releasedState has every key that a release has stored. No one channel uses them all.
const releasedState = `{
	"task": "https://lab.example/fhir/Task/1",
	"request": "https://lab.example/fhir/ServiceRequest/2",
	"asks": {"pending": "https://lab.example/fhir/Task/3", "settled": ""},
	"known": {
		"etag": "W/\"4\"", "sub-task": "https://lab.example/fhir/Task/5", "handshake": "6",
		"request": "d1", "asked": "d2", "told": "d3", "said": "d4", "closed": "d5",
		"ended": "d6", "status": "d7", "results": "d8", "outputs": "d9",
		"placed": "yes", "open": "yes", "owned": "yes", "lost": "yes",
		"DiagnosticReport/a": "d10", "at DiagnosticReport/a": "https://lab.example/fhir/DiagnosticReport/7",
		"at Observation/b": "https://lab.example/fhir/Observation/8"
	},
	"tried": {"message": "2026-01-02T03:04:05Z", "urn:uuid:0198c0de-0000-7000-8000-000000000001": "2026-01-02T03:04:06Z"},
	"pause": 4000000000,
	"spoke": "2026-01-02T03:04:07Z"
}`

func TestReleasedStateIsReadAndWrittenBack(t *testing.T) {
	at := func(second int) time.Time { return time.Date(2026, 1, 2, 3, 4, second, 0, time.UTC) }
	got, err := decodeState([]byte(releasedState))
	require.NoError(t, err)
	require.Equal(t, state{
		TaskURL:           "https://lab.example/fhir/Task/1",
		RequestURL:        "https://lab.example/fhir/ServiceRequest/2",
		SubTaskURL:        "https://lab.example/fhir/Task/5",
		TaskETag:          `W/"4"`,
		ChangeRequestURLs: map[order.TaskID]string{"pending": "https://lab.example/fhir/Task/3", "settled": ""},
		Results: map[fhir.Ref]*resultState{
			{Type: "DiagnosticReport", ID: "a"}: {URL: "https://lab.example/fhir/DiagnosticReport/7", Version: "d10"},
			{Type: "Observation", ID: "b"}:      {URL: "https://lab.example/fhir/Observation/8"},
		},
		CreateAttempts: map[string]time.Time{"urn:uuid:0198c0de-0000-7000-8000-000000000001": at(6)},
		MessageAttempt: at(5),

		Placed: true, SeenUnowned: true, SeenOwned: true, ClaimLost: true,
		Request: "d1", PlacerElements: "d2", Progress: "d3", Message: "d4", Closure: "d5",
		EndedTask: "d6", OrderStatus: "d7", FoundResults: "d8", Outputs: "d9",
		HandshakeVersion: "6", LastNotified: at(7), PollInterval: 4 * time.Second,
		unrecognised: map[string]string{},
	}, got)

	encoded, err := got.encode()
	require.NoError(t, err)
	require.JSONEq(t, releasedState, string(encoded))
}

func TestEachFlagHasItsOwnKey(t *testing.T) {
	for want, s := range map[string]state{
		`{"known":{"placed":"yes"}}`: {Placed: true},
		`{"known":{"open":"yes"}}`:   {SeenUnowned: true},
		`{"known":{"owned":"yes"}}`:  {SeenOwned: true},
		`{"known":{"lost":"yes"}}`:   {ClaimLost: true},
	} {
		encoded, err := s.encode()
		require.NoError(t, err)
		require.JSONEq(t, want, string(encoded))
	}
}

func TestStateRoundTrip(t *testing.T) {
	for _, tc := range []struct{ name, stored, want string }{
		{"a new channel", `{}`, `{}`},
		{"empty values are left out", `{"known":{"etag":"","sub-task":"","at Observation/b":""}}`, `{}`},
		{"a later release's key is kept", `{"known":{"later":"x"}}`, `{"known":{"later":"x"}}`},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s, err := decodeState([]byte(tc.stored))
			require.NoError(t, err)
			encoded, err := s.encode()
			require.NoError(t, err)
			require.JSONEq(t, tc.want, string(encoded))
		})
	}
}

func TestDamagedStateKeepsWhatCanBeRead(t *testing.T) {
	s, err := decodeState([]byte(`{"pause":"soon","task":"https://lab.example/fhir/Task/1"}`))
	require.Error(t, err)
	require.Equal(t, "https://lab.example/fhir/Task/1", s.TaskURL)
}
