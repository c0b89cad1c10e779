package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAPollerThatFollowsTheWatermarkMissesNoSlowWriter(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	s := SceneAt(t, site.replica("api"))
	blocker, watcher := Connect(t, site.url), Connect(t, site.url)
	// The slow writer stamps its version, and then waits for this lock before it can commit.
	_, err := blocker.Exec(t.Context(), `
		CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
		CREATE TRIGGER slow AFTER INSERT ON resources FOR EACH ROW WHEN (NEW.id = 'slow') EXECUTE FUNCTION slow()`)
	require.NoError(t, err)
	_, err = blocker.Exec(t.Context(), `SELECT pg_advisory_lock(1)`)
	require.NoError(t, err)
	written := make(chan *Response, 1)
	go func() {
		answer, _ := s.Clinic.Try(http.MethodPut, "Patient/slow", SyntheticPatient())
		written <- answer
	}()
	awaitLockWaiter(t, watcher)
	quick := s.Clinic.Create(SyntheticPatient())

	first := s.Clinic.Get("Patient?_lastUpdated=ge2024&_sort=_lastUpdated").OK()
	require.Equal(t, []string{s.Patient.Ref(), quick.Ref()}, Refs(first.Resources()))
	_, err = blocker.Exec(t.Context(), `SELECT pg_advisory_unlock(1)`)
	require.NoError(t, err)
	slow := (<-written).Is(http.StatusCreated)

	require.Less(t, slow.Text("meta.lastUpdated"), quick.Text("meta.lastUpdated"), "a poller that went by the newest row would miss it")
	require.Contains(t, Refs(s.Clinic.Search("Patient?_lastUpdated=ge"+first.Text("meta.lastUpdated"))), slow.Ref())
}

func TestChangingTheZoneIndexesDatesAgain(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	utc := site.replica("api")
	s := SceneAt(t, utc)
	s.Clinic.Create(s.Request("authoredOn", "2024-03-01"))
	const beforeMidnightUTC = "ServiceRequest?authored=lt2024-02-29T12:00:00Z"
	require.Empty(t, s.Clinic.Search(beforeMidnightUTC))
	utc.interrupt()
	require.Len(t, s.Clinic.At(site.replica("api", "--config", writeFile(t, "timezone: Pacific/Auckland"))).Search(beforeMidnightUTC), 1)
}
