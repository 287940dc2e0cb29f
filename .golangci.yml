version: "2"

run:
  build-tags: [privileged, clients, compose, postgres]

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
    # Imports point downwards: each rule lists all that a package may import from
    # this module. buffer and codec are leaves. Tests may assemble a whole stack.
    depguard:
      rules:
        libraries:
          list-mode: lax
          files: ["**/tlt/**", "**/auth/**", "**/internal/buffer/**", "**/internal/seal/**", "**/internal/memo/**", "**/internal/bench/**", "**/internal/importer/**", "**/internal/forwarded/**", "**/internal/traffic/**", "**/internal/cache/**", "**/internal/crc32c/**", "**/internal/md5x2/**", "**/internal/resize/**", "**/internal/jobs/**", "**/internal/inorder/**", "**/internal/transport/**", "!$test"]
          deny: &ours
            - pkg: github.com/flatstore/flatstore
              desc: see the layers in docs/internals/architecture.md
        wire:
          list-mode: lax
          files: ["**/internal/wire/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/base/buffer
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/base/crc32c
            - github.com/flatstore/flatstore/internal/cluster/wire
          deny: *ours
        erasure:
          list-mode: lax
          files: ["**/internal/erasure/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
          deny: *ours
        codec:
          list-mode: lax
          files: ["**/internal/codec/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/cluster/wire
          deny: *ours
        remote:
          list-mode: lax
          files: ["**/internal/remote/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/base/buffer
            - github.com/flatstore/flatstore/internal/cluster/kv$
            - github.com/flatstore/flatstore/internal/cluster/wire
          deny: *ours
        kv:
          list-mode: lax
          files: ["**/internal/kv/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/cluster/kv
            - github.com/flatstore/flatstore/internal/cluster/wire
            - github.com/flatstore/flatstore/internal/base/atomicfile
          deny: *ours
        tractserver:
          list-mode: lax
          files: ["**/tractserver/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/tractserver/internal
            - github.com/flatstore/flatstore/internal/blob/mutable
            - github.com/flatstore/flatstore/internal/blob/erasure
            - github.com/flatstore/flatstore/internal/base/buffer
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/cluster/wire
          deny: *ours
        metaserver:
          list-mode: lax
          files: ["**/metaserver/**", "**/internal/layouts/**", "**/internal/lineage/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/metaserver/internal
            - github.com/flatstore/flatstore/internal/meta/layouts
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/cluster/kv
            - github.com/flatstore/flatstore/internal/cluster/wire
            - github.com/flatstore/flatstore/internal/meta/lineage
          deny: *ours
        fds:
          list-mode: lax
          files: ["**/fds/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/base/buffer
            - github.com/flatstore/flatstore/internal/blob/mutable
            - github.com/flatstore/flatstore/internal/cluster/remote
            - github.com/flatstore/flatstore/internal/cluster/secret
            - github.com/flatstore/flatstore/internal/cluster/wire
          deny: *ours
        clients:
          list-mode: lax
          files: ["**/internal/writeonce/**", "**/internal/mutable/**", "**/internal/rows/**", "**/internal/schedule/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/base/cache
            - github.com/flatstore/flatstore/internal/base/md5x2
            - github.com/flatstore/flatstore/internal/blob/schedule
            - github.com/flatstore/flatstore/internal/blob/rows
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/blob/erasure
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/base/buffer
            - github.com/flatstore/flatstore/internal/cluster/wire
            - github.com/flatstore/flatstore/internal/base/inorder
          deny: *ours
        catalog:
          list-mode: lax
          files: ["**/internal/catalog/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/cluster/kv$
            - github.com/flatstore/flatstore/internal/base/memo
          deny: *ours
        objects:
          list-mode: lax
          files: ["**/internal/objects/**", "**/internal/warm/**", "**/internal/keyring/**", "**/internal/lifecycle/**", "**/internal/places/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/base/md5x2
            - github.com/flatstore/flatstore/internal/object/places
            - github.com/flatstore/flatstore/internal/base/seal
            - github.com/flatstore/flatstore/internal/blob/writeonce
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/object/jobs
            - github.com/flatstore/flatstore/internal/base/inorder
          deny: *ours
        accounts:
          list-mode: lax
          files: ["**/internal/accounts/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/auth
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/meta/keyring
            - github.com/flatstore/flatstore/internal/base/memo
          deny: *ours
        gateway:
          list-mode: lax
          files: ["**/gateway/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/auth
            - github.com/flatstore/flatstore/gateway/internal
            - github.com/flatstore/flatstore/internal/identity/accounts
            - github.com/flatstore/flatstore/internal/base/cache
            - github.com/flatstore/flatstore/internal/base/certs
            - github.com/flatstore/flatstore/internal/base/forwarded
            - github.com/flatstore/flatstore/internal/base/traffic
            - github.com/flatstore/flatstore/internal/object/resize
            - github.com/flatstore/flatstore/internal/meta/keyring
            - github.com/flatstore/flatstore/internal/object/lifecycle
            - github.com/flatstore/flatstore/internal/base/memo
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/object/objects
            - github.com/flatstore/flatstore/internal/base/transport
          deny: *ours
        console:
          list-mode: lax
          files: ["**/internal/console/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/auth
            - github.com/flatstore/flatstore/internal/identity/accounts
            - github.com/flatstore/flatstore/internal/base/forwarded
          deny: *ours
        admin:
          list-mode: lax
          files: ["**/internal/admin/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/auth
            - github.com/flatstore/flatstore/internal/blob/writeonce
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/object/objects
            - github.com/flatstore/flatstore/internal/identity/accounts
            - github.com/flatstore/flatstore/internal/meta/keyring
            - github.com/flatstore/flatstore/internal/object/warm
            - github.com/flatstore/flatstore/internal/meta/export
            - github.com/flatstore/flatstore/internal/object/resize
            - github.com/flatstore/flatstore/internal/base/cache
            - github.com/flatstore/flatstore/internal/admin/console
            - github.com/flatstore/flatstore/internal/base/traffic
            - github.com/flatstore/flatstore/internal/cluster/wire$
            - github.com/flatstore/flatstore/internal/meta/backup
            - github.com/flatstore/flatstore/internal/blob/mutable
            - github.com/flatstore/flatstore/internal/cluster/kv$
            - github.com/flatstore/flatstore/internal/base/transport
          deny: *ours
        backup:
          list-mode: lax
          files: ["**/internal/backup/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/cluster/kv
            - github.com/flatstore/flatstore/internal/blob/rows
            - github.com/flatstore/flatstore/internal/cluster/wire$
            - github.com/flatstore/flatstore/internal/blob/writeonce
            - github.com/flatstore/flatstore/internal/base/inorder
          deny: *ours
        export:
          list-mode: lax
          files: ["**/internal/export/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/base/codec
            - github.com/flatstore/flatstore/internal/cluster/kv$
            - github.com/flatstore/flatstore/internal/cluster/wire$
          deny: *ours
        restore:
          list-mode: lax
          files: ["**/internal/restore/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/tlt
            - github.com/flatstore/flatstore/internal/meta/backup
            - github.com/flatstore/flatstore/internal/meta/catalog
            - github.com/flatstore/flatstore/internal/meta/export
            - github.com/flatstore/flatstore/internal/meta/keyring
            - github.com/flatstore/flatstore/internal/cluster/kv
            - github.com/flatstore/flatstore/internal/meta/layouts
            - github.com/flatstore/flatstore/internal/cluster/wire$
          deny: *ours
        flatsort:
          list-mode: lax
          files: ["**/cmd/flatsort/**", "!$test"]
          allow:
            - github.com/flatstore/flatstore/fds$
            - github.com/flatstore/flatstore/cmd/flatsort/internal
          deny: *ours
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
