version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Each layer of docs/architecture.md may import itself and the layers before it. Tests are free.
    depguard:
      rules:
        foundations:
          list-mode: lax
          files: ["${base-path}/ring/**", "${base-path}/storage/**", "!$test"]
          deny: &project [{pkg: github.com/ringstore/ringstore/, desc: see the layers in docs/architecture.md}]
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
        base:
          list-mode: lax
          files: ["${base-path}/internal/base/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
        net:
          list-mode: lax
          files: ["${base-path}/internal/net/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
        model:
          list-mode: lax
          files: ["${base-path}/internal/model/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
        replica:
          list-mode: lax
          files: ["${base-path}/internal/replica/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
        sdk:
          list-mode: lax
          files: ["${base-path}/internal/sdk/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/sdk
        client:
          list-mode: lax
          files: ["${base-path}/client/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
        upkeep:
          list-mode: lax
          files: ["${base-path}/internal/upkeep/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
            - github.com/ringstore/ringstore/internal/upkeep
        handover:
          list-mode: lax
          files: ["${base-path}/join/**", "${base-path}/transfer/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
            - github.com/ringstore/ringstore/internal/upkeep
            - github.com/ringstore/ringstore/join
            - github.com/ringstore/ringstore/transfer
        serve:
          list-mode: lax
          files: ["${base-path}/internal/serve/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
            - github.com/ringstore/ringstore/internal/upkeep
            - github.com/ringstore/ringstore/join
            - github.com/ringstore/ringstore/transfer
            - github.com/ringstore/ringstore/internal/serve
        front:
          list-mode: lax
          files: ["${base-path}/internal/front/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
            - github.com/ringstore/ringstore/internal/upkeep
            - github.com/ringstore/ringstore/join
            - github.com/ringstore/ringstore/transfer
            - github.com/ringstore/ringstore/internal/serve
            - github.com/ringstore/ringstore/internal/front
        node:
          list-mode: lax
          files: ["${base-path}/node/**", "!$test"]
          deny: *project
          allow:
            - github.com/ringstore/ringstore/ring
            - github.com/ringstore/ringstore/storage
            - github.com/ringstore/ringstore/internal/base
            - github.com/ringstore/ringstore/internal/net
            - github.com/ringstore/ringstore/internal/model
            - github.com/ringstore/ringstore/internal/replica
            - github.com/ringstore/ringstore/internal/sdk
            - github.com/ringstore/ringstore/client
            - github.com/ringstore/ringstore/internal/upkeep
            - github.com/ringstore/ringstore/join
            - github.com/ringstore/ringstore/transfer
            - github.com/ringstore/ringstore/internal/serve
            - github.com/ringstore/ringstore/internal/front
            - github.com/ringstore/ringstore/node
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
