version: "2"
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Which way imports may point. A rule closes the module to a folder, and then
    # opens the parts that it lists. Tests may import anything.
    depguard:
      rules:
        # Small things that know nothing of Cobweb.
        base:
          <<: &closed
            list-mode: lax
            deny:
              - pkg: github.com/cobweb-proxy/cobweb/
                desc: .golangci.yml says which way imports may point
          files: ["${base-path}/internal/base/**", "!$test"]
          allow:
            - &base github.com/cobweb-proxy/cobweb/internal/base
        solver:
          <<: *closed
          files: ["${base-path}/solver/**", "!$test"]
        # What every part knows of the cluster: below all but the solver, and the
        # plain data of an object.
        mesh:
          <<: *closed
          files: ["${base-path}/internal/mesh/**", "!$test"]
          allow:
            - *base
            - &mesh github.com/cobweb-proxy/cobweb/internal/mesh
            - github.com/cobweb-proxy/cobweb/internal/cache/object
            - &solver github.com/cobweb-proxy/cobweb/solver
        aggregation:
          <<: *closed
          files: ["${base-path}/aggregation/**", "!$test"]
          allow: [*mesh]
        overlay:
          <<: *closed
          files: ["${base-path}/overlay/**", "!$test"]
          allow: [*base, *mesh, github.com/cobweb-proxy/cobweb/overlay]
        # The cache knows nothing of the ways in, the policies or the admin port.
        cache:
          <<: *closed
          files: ["${base-path}/internal/cache/**", "!$test"]
          allow:
            - *base
            - *mesh
            - &cache github.com/cobweb-proxy/cobweb/internal/cache
        edge:
          <<: *closed
          files: ["${base-path}/internal/edge/**", "!$test"]
          allow:
            - *base
            - *mesh
            - *cache
            - &edge github.com/cobweb-proxy/cobweb/internal/edge
        proxy:
          <<: *closed
          files: ["${base-path}/proxy/**", "!$test"]
          allow:
            - *base
            - *cache
            - *edge
            - github.com/cobweb-proxy/cobweb/internal/ops/accesslog
            - github.com/cobweb-proxy/cobweb/proxy
        replication:
          <<: *closed
          files: ["${base-path}/replication/**", "!$test"]
          allow:
            - *base
            - *mesh
            - *cache
            - github.com/cobweb-proxy/cobweb/internal/site/sitegraph
            - github.com/cobweb-proxy/cobweb/internal/site/siteplan
            - github.com/cobweb-proxy/cobweb/aggregation
            - *solver
            - github.com/cobweb-proxy/cobweb/replication
        site:
          <<: *closed
          files: ["${base-path}/internal/site/**", "!$test"]
          allow:
            - *base
            - *mesh
            - *cache
            - github.com/cobweb-proxy/cobweb/internal/site
            - github.com/cobweb-proxy/cobweb/replication/site
        ops:
          <<: *closed
          files: ["${base-path}/internal/ops/**", "!$test"]
          allow:
            - *base
            - github.com/cobweb-proxy/cobweb/internal/mesh/ring
            - github.com/cobweb-proxy/cobweb/internal/cache/rules
            - github.com/cobweb-proxy/cobweb/internal/edge/repo/spec
            - github.com/cobweb-proxy/cobweb/internal/ops
        # node assembles all of the above. The lab and the command drive it.
        assembly:
          list-mode: lax
          files: ["${base-path}/node/**", "${base-path}/internal/seam/**", "!$test"]
          deny:
            - pkg: github.com/cobweb-proxy/cobweb/internal/lab
              desc: nothing that a node runs imports the lab
        testkit:
          list-mode: lax
          files: [$all, "!${base-path}/internal/testkit/**", "!${base-path}/test/**", "!$test"]
          deny:
            - pkg: github.com/cobweb-proxy/cobweb/internal/testkit
              desc: only tests import testkit
        no-http:
          list-mode: lax
          files: ["${base-path}/{overlay,aggregation,solver,replication,internal/mesh}/**", "!$test"]
          deny:
            - pkg: net/http
              desc: the ring and the policies know no HTTP
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
