package command

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestASlowSignalOutlivesItsSendersWaitButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, ended := time.Now(), make(chan time.Duration)
		ctx, hangUp := context.WithCancel(t.Context())
		err := sendDetached(ctx, func(ctx context.Context) error {
			<-ctx.Done()
			ended <- time.Since(began)
			return ctx.Err()
		})
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, time.Second, time.Since(began))
		hangUp()
		require.Equal(t, 10*time.Second, <-ended)
	})
}
