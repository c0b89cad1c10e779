package exchange_test

import (
	"net/http"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestARefusalOfAMessageWhoseChannelClosesMeanwhileIsIgnored(t *testing.T) {
	t.Parallel()
	site := NewSite(t, "")
	s, lab := SceneAt(t, site), Listen(t, nil)
	site.Register(s.Lab, lab.URL, Doc{"send": "message"})
	s.Ordered()
	header := Parse(t, lab.Await("POST /$process-message", 1)[0].Body).Resources()[0]
	refusal := Bundle("message", Doc{"resource": header.With("id", "no", "response", Doc{"identifier": header.Text("id"), "code": "fatal-error"})})
	watcher := Connect(t, site.DatabaseURL)
	holds := func(condition string) func() bool {
		return func() (yes bool) {
			require.NoError(t, watcher.QueryRow(t.Context(), "SELECT EXISTS ("+condition+")").Scan(&yes))
			return yes
		}
	}
	Until(t, "the sync cycle has ended", holds("SELECT FROM channels WHERE NOT owed"))

	// The channel is there when the refusal is matched to it, and gone once it can be locked.
	closing := Must(Connect(t, site.DatabaseURL).Begin(t.Context()))
	Must(closing.Exec(t.Context(), "DELETE FROM channels"))
	answered := make(chan *Response)
	go func() { answered <- Must(s.Lab.Try(http.MethodPost, "$process-message", refusal)) }()
	Until(t, "the refusal waits", holds("SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"))
	require.NoError(t, closing.Commit(t.Context()))
	(<-answered).OK()
}

func TestTheSyncCycleOfAChannelThatIsGoneEndsItsWorkflow(t *testing.T) {
	t.Parallel()
	next, err := Shared().Exchange.Sync(t.Context(), uuid.New(), 1, func() {})
	require.NoError(t, err)
	require.Zero(t, next)
}
