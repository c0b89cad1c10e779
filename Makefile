# Tools are installed into bin/ at pinned versions, outside go.mod, so that they
# cannot move the versions that the Temporal server builds with.
GOLANGCI_LINT := bin/golangci-lint-v2.15.0
WORKFLOWCHECK := bin/workflowcheck-v0.6.0

.PHONY: help build quick test postgres lint fuzz explore chaos simulate bench dist

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile

build: ## Build bin/orderloop
	go build -o bin/orderloop ./cmd/orderloop

# These mostly wait for a partner or the database, so more of them run at once than there are cores.
QUICK = go test -vet=off -parallel 16 $(TESTFLAGS) $$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./... | grep -v '/e2e$$')

quick: postgres ## Run every test but those of the built binary, with fewer random cases and routes
	$(QUICK) -short

# The end-to-end tests build the binary themselves, which Go's test cache cannot see: hence -count=1.
test: postgres e2e/fhirkit/node_modules ## Run every test, and list those that were skipped
	@export ORDERLOOP_TEST_SKIPPED=$$(mktemp); status=0; \
	$(QUICK) -count=1 || status=1; \
	$(MAKE) --no-print-directory simulate RUNS=260 || status=1; \
	go test -vet=off -count=1 -timeout 30m -parallel 4 $(TESTFLAGS) ./e2e || status=1; \
	if test -s $$ORDERLOOP_TEST_SKIPPED; then echo "Skipped, with what each needs:"; sort -u $$ORDERLOOP_TEST_SKIPPED; \
	else echo "No test was skipped for want of a tool."; fi; \
	rm -f $$ORDERLOOP_TEST_SKIPPED; exit $$status

postgres: ## Download PostgreSQL as serve does, unless it is installed
	@go run ./internal/pgtest/download

lint: $(GOLANGCI_LINT) $(WORKFLOWCHECK) ## Check formatting, types, style and workflow determinism
	@unformatted=$$(gofmt -l $$(git ls-files -co --exclude-standard '*.go')); test -z "$$unformatted" || { echo "gofmt: $$unformatted"; exit 1; }
	go build ./...
	go vet ./...
	go vet -tags slim ./cmd/...
	$(GOLANGCI_LINT) run
	$(WORKFLOWCHECK) -test=false ./workflows

fuzz: ## Fuzz each parser for FUZZTIME (default 30s)
	go test ./internal/fhir -run '^$$' -fuzz FuzzXML -fuzztime $(or $(FUZZTIME),30s)
	go test ./internal/fhir -run '^$$' -fuzz FuzzJSON -fuzztime $(or $(FUZZTIME),30s)
	go test ./internal/search -run '^$$' -fuzz FuzzQuery -fuzztime $(or $(FUZZTIME),30s)

explore: ## Check the promise in every state that is up to DEPTH (default 3) steps from a starting point
	go test ./internal/order -count=1 -timeout 2h -v -run EveryStateWithinTheBounds -args -depth $(or $(DEPTH),3)

chaos: postgres ## Kill each kind of process three times under 2,000 orders; SEED picks another run
	go test ./e2e -count=1 -timeout 30m -v -run '^TestChaos$$' -args -chaos.orders 2000 -chaos.kills 3 -chaos.seed $(or $(SEED),1)

simulate: postgres ## Run orders against partners that misbehave at random, RUNS times (default 5000) from SEED
	go test -vet=off ./internal/exchange -count=1 -timeout 2h -parallel 8 -run '^TestSimulatedPartners$$' \
		-args -simulation.runs $(or $(RUNS),5000) -simulation.seed $(or $(SEED),0)

bench: postgres ## Measure what docs/performance.md reports; BENCH picks Orders, Growth, OpenOrders, Worklist or Search
	go test -p 1 ./e2e ./internal/store -run '^$$' -bench '^Benchmark$(BENCH)' -benchtime 1x -timeout 3h

PLATFORM = $(shell go env GOOS)-$(shell go env GOARCH)

dist: ## Pack the full and the slim program with the manual, into dist/; GOOS and GOARCH pick the platform
	rm -rf dist/orderloop && mkdir -p dist/orderloop
	go build -ldflags='-s -w' -o dist/orderloop/orderloop ./cmd/orderloop
	go build -ldflags='-s -w' -tags slim -o dist/orderloop/orderloop-slim ./cmd/orderloop
	git ls-files -z LICENSE README.md deploy docs examples | tar --null -T - -cf - | tar -C dist/orderloop -xf -
	tar -C dist -czf dist/orderloop-$(PLATFORM).tar.gz orderloop && rm -r dist/orderloop

e2e/fhirkit/node_modules: e2e/fhirkit/package-lock.json
	@if command -v npm >/dev/null; then cd e2e/fhirkit && npm ci --no-audit --no-fund && touch node_modules; \
	else echo "No npm, so the tests with JavaScript packages will be skipped."; fi

$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

$(WORKFLOWCHECK):
	GOBIN=$(CURDIR)/bin go install go.temporal.io/sdk/contrib/tools/workflowcheck@$(subst bin/workflowcheck-,,$@)
	mv bin/workflowcheck $@
