// Package linkio stands between a worker and its control socket, so that no packet is lost uncounted.
//
// A Socket holds what a slow link cannot take yet, and sends it as the link drains. Drops publishes what
// was lost all the same, or what the host's firewall dropped, by interface and reason. Both belong to the
// turns of the worker's loop.
package linkio
