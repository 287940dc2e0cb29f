version: "2"

run:
  build-tags: [privileged, clients, compose, postgres, simulation]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocognit
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    # Imports point downwards. Each rule lists all that a layer may import from this module,
    # and each layer adds itself to the list of the one before. Tests may assemble a whole stack.
    depguard:
      rules:
        libraries:
          list-mode: lax
          files: ["**/tlt/**", "**/auth/**", "!$test"]
          deny: &ours
            - pkg: github.com/flatstore/flatstore
              desc: see the layers in docs/internals/architecture.md
        base:
          list-mode: lax
          files: ["**/internal/base/**", "!$test"]
          allow: [&base github.com/flatstore/flatstore/internal/base]
          deny: *ours
        cluster:
          list-mode: lax
          files: ["**/internal/cluster/**", "!$test"]
          allow: [*base, &tlt github.com/flatstore/flatstore/tlt, &cluster github.com/flatstore/flatstore/internal/cluster]
          deny: *ours
        blob:
          list-mode: lax
          files: ["**/internal/blob/**", "!$test"]
          allow: [*base, *tlt, *cluster, &blob github.com/flatstore/flatstore/internal/blob]
          deny: *ours
        meta:
          list-mode: lax
          files: ["**/internal/meta/**", "!$test"]
          allow: [*base, *tlt, *cluster, *blob, &meta github.com/flatstore/flatstore/internal/meta]
          deny: *ours
        identity:
          list-mode: lax
          files: ["**/internal/identity/**", "!$test"]
          allow: [*base, *tlt, *cluster, *blob, *meta, &auth github.com/flatstore/flatstore/auth, &identity github.com/flatstore/flatstore/internal/identity]
          deny: *ours
        object:
          list-mode: lax
          files: ["**/internal/object/**", "!$test"]
          allow: [*base, *tlt, *cluster, *blob, *meta, *auth, *identity, &object github.com/flatstore/flatstore/internal/object]
          deny: *ours
        # The roles and the admin API know nothing of the processes that they run in.
        roles:
          list-mode: lax
          files: ["**/gateway/**", "**/metaserver/**", "**/tractserver/**", "**/fds/**", "**/internal/admin/**", "!$test"]
          deny:
            - pkg: github.com/flatstore/flatstore/internal/node
            - pkg: github.com/flatstore/flatstore/internal/tools
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
