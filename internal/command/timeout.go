package command

import (
	"context"
	"time"
)

const (
	// signalWait is how long a signal that the relay could also send may delay an answer.
	signalWait = time.Second
	// sendTimeout is how long such a signal is tried before it is left to the relay.
	sendTimeout = 10 * time.Second
)

// sendDetached sends a signal or a start, and waits for it for signalWait at most.
// The call then goes on by itself. To cancel it would throw away the work of a Temporal
// that is merely busy, and with an eager start the workflow's first task, which is
// only given out again after ten seconds.
func sendDetached(ctx context.Context, send func(context.Context) error) error {
	answered := make(chan error, 1)
	go func() {
		sending, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
		defer cancel()
		answered <- send(sending)
	}()
	waiting, cancel := context.WithTimeout(ctx, signalWait)
	defer cancel()
	select {
	case err := <-answered:
		return err
	case <-waiting.Done():
		return waiting.Err()
	}
}
