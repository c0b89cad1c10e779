// Services runs a PostgreSQL or a Temporal by itself on a given port, for the tests that kill each kind of process apart.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"

	"github.com/orderloop/orderloop/internal/embedded/postgres"
	"github.com/orderloop/orderloop/internal/embedded/temporal"
)

var (
	dir      = flag.String("postgres", "", "run PostgreSQL in this folder")
	database = flag.String("temporal", "", "run Temporal on the PostgreSQL at this address")
	port     = flag.Int("port", 0, "port to listen on")
	password = flag.String("password", "", "PostgreSQL's password")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if *database != "" {
		server, err := temporal.Start(ctx, temporal.Config{PostgreSQL: *database, User: postgres.User, Password: *password, Namespace: "default", Port: *port, Log: os.Stderr})
		if err != nil {
			return err
		}
		fmt.Println("Temporal is ready.", server.Address)
		<-ctx.Done()
		return nil
	}
	server, err := postgres.Start(ctx, postgres.Config{
		Dir: *dir, Password: *password, Port: *port, Log: os.Stderr, Binaries: postgres.Binaries{Search: postgres.Installed(), Cache: postgres.DefaultCache(), NoDownload: true},
	})
	if err != nil {
		return err
	}
	defer server.Stop()
	if err := server.EnsureDatabase(ctx, "orderloop"); err != nil {
		return err
	}
	fmt.Println("PostgreSQL is ready.", server.URL("orderloop"))
	select {
	case <-ctx.Done():
	case <-server.Done():
	}
	return nil
}
