version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - exhaustive
    - gocognit
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - predeclared
    - revive
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      # Imports run one way: cmd → server, protocols → models, kernel, proto.
      rules:
        server:
          files: ["${base-path}/server/**"]
          deny:
            - {pkg: mcastd/protocols, desc: the server and the protocols meet only in cmd}
            - {pkg: mcastd/cmd, desc: imports run away from cmd}
        protocols:
          files: ["${base-path}/protocols/**"]
          deny:
            - {pkg: mcastd/server, desc: the server and the protocols meet only in cmd}
            - {pkg: mcastd/cmd, desc: imports run away from cmd}
        foundations:
          files: ["${base-path}/models/**", "${base-path}/kernel/**", "${base-path}/proto/**"]
          deny:
            - {pkg: mcastd/server, desc: imports run away from the server}
            - {pkg: mcastd/protocols, desc: imports run away from the protocols}
            - {pkg: mcastd/cmd, desc: imports run away from cmd}
        kernel:
          files: ["${base-path}/kernel/**"]
          deny:
            - {pkg: mcastd/models, desc: kernel knows nothing of YANG}
            - {pkg: github.com/openconfig, desc: kernel knows nothing of YANG}
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (io.ReadCloser).Close
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    thelper:
      tb:
        name: false
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: lax
    rules:
      # These packages are deprecated only for outside programs.
      - linters: [staticcheck]
        text: "is deprecated: This package is plumbing of mcastd"

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [mcastd]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
