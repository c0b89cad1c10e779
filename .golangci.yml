version: "2"

run:
  timeout: 20m

issues:
  max-same-issues: 0

linters:
  enable:
    - bodyclose
    - depguard
    - errchkjson
    - errorlint
    - exhaustive
    - gocritic
    - gosec
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - testifylint
    - unconvert
    - unparam
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    gosec:
      excludes: [G104] # errcheck does this, and knows which writers cannot fail.
    misspell:
      ignore-rules: [cancelled, cancelling, signalled, fulfil, fulfils, fulfilment, enrol]
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Each rule lists which of our own packages a folder may import. See docs/architecture.md.
      rules:
        fhir:
          files: ["**/internal/fhir/*.go", "**/internal/embedded/**", "**/internal/datadir/*.go", "!$test"]
          deny: [{ pkg: github.com/orderloop/orderloop, desc: imports nothing of ours }]
        rules:
          files: ["**/internal/order/*.go", "**/internal/search/*.go", "**/internal/policy/*.go", "**/internal/scope/*.go", "**/internal/cpg/*.go", "!$test"]
          list-mode: lax
          allow: [github.com/orderloop/orderloop/internal/fhir, github.com/orderloop/orderloop/internal/order, github.com/orderloop/orderloop/internal/scope,
            github.com/orderloop/orderloop/internal/result]
          deny:
            - { pkg: github.com/orderloop/orderloop, desc: pure functions over FHIR data }
            - { pkg: os, desc: no I/O }
            - { pkg: net/http, desc: no I/O }
        store:
          files: ["**/internal/store/*.go", "**/internal/interaction/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/orderloop/orderloop/internal/fhir
            - github.com/orderloop/orderloop/internal/order
            - github.com/orderloop/orderloop/internal/policy
            - github.com/orderloop/orderloop/internal/patient
            - github.com/orderloop/orderloop/internal/report
            - github.com/orderloop/orderloop/internal/result
            - github.com/orderloop/orderloop/internal/search
            - github.com/orderloop/orderloop/internal/worklist
            - github.com/orderloop/orderloop/internal/cpg
            - github.com/orderloop/orderloop/internal/fhirclient
            - github.com/orderloop/orderloop/internal/vault
            - github.com/orderloop/orderloop/internal/alert
            - github.com/orderloop/orderloop/internal/audit
            - github.com/orderloop/orderloop/internal/scope
          deny: [{ pkg: github.com/orderloop/orderloop, desc: sits directly on the rules }]
        write:
          files: ["**/internal/write/*.go", "**/internal/admin/*.go", "**/internal/inbound/*.go", "!$test"]
          deny:
            - { pkg: go.temporal.io, desc: only internal/command signals workflows }
            - { pkg: github.com/orderloop/orderloop/internal/command, desc: it calls these and not the other way round }
        pure:
          files: ["**/internal/bundle/*.go", "**/internal/compose/*.go", "**/internal/result/*.go", "**/internal/patient/*.go", "**/internal/alert/*.go",
            "**/internal/meaning/*.go", "!$test"]
          deny:
            - { pkg: github.com/orderloop/orderloop/internal/store, desc: needs no transaction }
            - { pkg: github.com/orderloop/orderloop/internal/query, desc: needs no transaction }
            - { pkg: os, desc: no I/O }
        test-helpers:
          files: ["$all", "!$test", "!**/internal/apitest/*.go"]
          deny:
            - { pkg: github.com/orderloop/orderloop/internal/apitest, desc: only for tests }
            - { pkg: github.com/orderloop/orderloop/internal/pgtest, desc: only for tests }
        internal:
          files: ["**/internal/**", "!**/internal/apitest/*.go", "!$test"]
          list-mode: lax
          allow: [github.com/orderloop/orderloop/internal]
          deny: [{ pkg: github.com/orderloop/orderloop, desc: internal packages sit below the top-level ones }]
        workflows:
          files: ["**/workflows/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/orderloop/orderloop/activities
            - github.com/orderloop/orderloop/internal/command
            - github.com/orderloop/orderloop/internal/order
          deny: [{ pkg: github.com/orderloop/orderloop, desc: a workflow reaches the world only through activities }]
        api:
          files: ["**/api/*.go", "**/console/*.go", "**/activities/*.go"]
          deny: [{ pkg: github.com/orderloop/orderloop/worker, desc: only cmd/orderloop wires the worker in }]
        sql:
          files: ["$all", "!**/internal/store/*.go", "!**/internal/embedded/**", "!**/internal/apitest/*.go", "!**/internal/pgtest/*.go", "!$test"]
          deny: [{ pkg: github.com/jackc/pgx, desc: all SQL is in internal/store }]
        temporal-server:
          files: ["$all", "!**/internal/embedded/temporal/*.go"]
          deny: [{ pkg: go.temporal.io/server, desc: it takes minutes to build }]
  exclusions:
    rules:
      # Tests run programs, open files and index arguments that they have made themselves.
      - path: _test\.go|internal/apitest/
        linters: [gosec]
        text: "G(204|302|304|602|702|703|704):"
      # The tests' own language is imported with a dot, and most of its words need no comment.
      - path: _test\.go
        linters: [revive, staticcheck]
        text: dot.imports
      - path: internal/apitest/
        linters: [revive]
        text: "exported: .* should have comment"
