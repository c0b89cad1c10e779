# Tools are installed into bin/ at pinned versions, outside go.mod, so that they
# cannot move the versions that the Temporal server builds with.
GOLANGCI_LINT := bin/golangci-lint-v2.15.0
WORKFLOWCHECK := bin/workflowcheck-v0.6.0

.PHONY: help build test lint fuzz bench

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile

build: ## Build bin/orderloop
	go build -o bin/orderloop ./cmd/orderloop

# The end-to-end tests build the binary themselves, which Go's test cache cannot see: hence -count=1.
test: e2e/fhirkit/node_modules ## Run every test; they start their own PostgreSQL and Temporal
	go test -count=1 -timeout 30m -parallel 4 $(TESTFLAGS) ./...

lint: $(GOLANGCI_LINT) $(WORKFLOWCHECK) ## Check formatting, types, style and workflow determinism
	@unformatted=$$(gofmt -l $$(git ls-files -co --exclude-standard '*.go')); test -z "$$unformatted" || { echo "gofmt: $$unformatted"; exit 1; }
	go build ./...
	go vet ./...
	$(GOLANGCI_LINT) run
	$(WORKFLOWCHECK) -test=false ./workflows

fuzz: ## Fuzz each parser for FUZZTIME (default 30s)
	go test ./internal/fhir -run '^$$' -fuzz FuzzXML -fuzztime $(or $(FUZZTIME),30s)
	go test ./internal/fhir -run '^$$' -fuzz FuzzJSON -fuzztime $(or $(FUZZTIME),30s)
	go test ./internal/search -run '^$$' -fuzz FuzzQuery -fuzztime $(or $(FUZZTIME),30s)

bench: ## Compare searches over ten thousand and a million Tasks
	go test ./internal/store -run '^$$' -bench . -benchtime 50x -timeout 2h

e2e/fhirkit/node_modules: e2e/fhirkit/package-lock.json
	@if command -v npm >/dev/null; then cd e2e/fhirkit && npm ci --no-audit --no-fund && touch node_modules; \
	else echo "No npm, so the test with fhir-kit-client will be skipped."; fi

$(GOLANGCI_LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(subst bin/golangci-lint-,,$@)
	mv bin/golangci-lint $@

$(WORKFLOWCHECK):
	GOBIN=$(CURDIR)/bin go install go.temporal.io/sdk/contrib/tools/workflowcheck@$(subst bin/workflowcheck-,,$@)
	mv bin/workflowcheck $@
