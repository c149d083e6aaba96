// Package release checks this tree against each release in the file "releases": its Go API, commands,
// flags, JSON output, gNMI paths and state directory, and an upgrade under traffic. Run make test-release.
package release
