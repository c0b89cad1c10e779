package ratelimit

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// stride is how much a client must send or take within each Stall. A deadline
// for the whole body would be too short for a large one or too long for a small one.
const stride = 256 << 10

func (g *Guard) pace(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	control := http.NewResponseController(w)
	if r.ContentLength != 0 {
		_ = control.SetReadDeadline(time.Now().Add(g.Stall)) // For the server's own reading of a body that nobody wanted.
		r = r.WithContext(r.Context())
		r.Body = &pacedBody{ReadCloser: r.Body, control: control, stall: g.Stall}
	}
	return &pacedWriter{w, control, g.Stall}, r
}

type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	// left is what remains of this stride.
	left  int
	ended bool
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.left <= 0 && !b.ended { // After the end, a deadline would cancel the request.
		b.left = stride
		_ = b.control.SetReadDeadline(time.Now().Add(b.stall))
	}
	n, err := b.ReadCloser.Read(p)
	if b.left, b.ended = b.left-n, err != nil; errors.Is(err, os.ErrDeadlineExceeded) {
		err = fhir.Errorf(fhir.TooSlow, "The body came slower than %d KiB in %s, which is the limit. Nothing was done.", stride>>10, b.stall)
	}
	return n, err
}

type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	stall   time.Duration
}

func (w *pacedWriter) Write(p []byte) (written int, err error) {
	for part := range slices.Chunk(p, stride) {
		_ = w.control.SetWriteDeadline(time.Now().Add(w.stall))
		n, err := w.ResponseWriter.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (w *pacedWriter) Flush()                      { _ = w.control.Flush() }
func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
