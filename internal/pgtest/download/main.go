// Download puts PostgreSQL in serve's download cache, unless it is there or is installed, so that no test has to.
package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/orderloop/orderloop/internal/embedded/postgres"
)

func main() {
	binaries := postgres.Binaries{Search: postgres.Installed(), Cache: postgres.DefaultCache(), Announce: func(message string) {
		message, _, _ = strings.Cut(message, " --no-download") // That flag is serve's.
		fmt.Println(message)
	}}
	if err := binaries.Ensure(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
