// Package hostaddr decides which of the host's addresses a protocol uses, and which link a configured
// name means. Each worker keeps a [Host] of its own, and feeds it from kernel.Links.
//
// [Host.OnLink] gives the source of Hellos and queries. [Host.Source] gives an address that distant
// routers answer or identify us by: for Registers, MSDP and the bootstrap mechanism. Both take the address
// in use, and keep it for as long as it works. docs/addresses.md states the rule for operators.
package hostaddr
