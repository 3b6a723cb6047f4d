version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - testifylint
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - (io.Closer).Close
        - (io.ReadCloser).Close
        - (net.Conn).Close
        - (*github.com/routecache/routecache/core.Cache).Close
        - (*github.com/routecache/routecache/ginmw.Cache).Close
        - (*github.com/routecache/routecache/echomw.Cache).Close
        - (*github.com/routecache/routecache/nethttpmw.Cache).Close
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      # The defaults, less ST1005: many errors begin with the name of a field or an option.
      checks: [all, -ST1000, -ST1003, -ST1005, -ST1016, -ST1020, -ST1021, -ST1022]
    testifylint:
      disable:
        - require-error

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  allow-serial-runners: true

formatters:
  enable:
    - gofmt
