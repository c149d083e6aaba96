// Package mrouter makes the host a multicast router of the Linux bridges below the links that it routes on.
// With mcast_router at its default of 1, a snooping bridge passes all multicast up only while the host is
// the querier, so a router that lost the election would miss reports and data. With 2, it always does.
//
// The setting must outlive the daemon in a graceful restart or a crash. So what was changed is recorded on
// the bridge itself, in an alternative name, where a later daemon finds it and can restore the default.
package mrouter

import (
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sys/unix"

	"mcastd/kernel"
	"mcastd/kernel/internal/netns"
	"mcastd/kernel/internal/rtnl"
)

// Client claims the bridges below links. A bridge keeps the setting while any client in this process needs
// it. A client with no claims holds no resources. It is safe for concurrent use.
type Client struct {
	namespace *netns.Handle
	log       *slog.Logger

	// The rest is guarded by the package's mutex. host is nil while there are no claims.
	host   *host
	claims map[kernel.LinkIndex]*claim
}

// claim is where a link's frames cross a bridge. The bridge is zero if there is none.
type claim struct {
	bridge kernel.LinkIndex
	vlan   rtnl.VLANID
	count  int
}

// NewClient returns a client with no claims.
func NewClient(namespace *netns.Handle, log *slog.Logger) *Client {
	return &Client{namespace: namespace, log: log, claims: map[kernel.LinkIndex]*claim{}}
}

// locked runs f with the host open, and closes that if no claim is left.
func (c *Client) locked(f func() error) (err error) {
	mutex.Lock()
	defer mutex.Unlock()
	if c.host == nil {
		if c.host, err = openHost(c.namespace, c.log); err != nil {
			return err
		}
	}
	if err = f(); len(c.claims) == 0 {
		err = errors.Join(err, c.host.close())
		c.host = nil
	}
	return err
}

// Claim has the bridge below a link, or the link itself if it is one, pass all multicast up. Claims are counted.
func (c *Client) Claim(link kernel.LinkIndex) error {
	return c.locked(func() error {
		if known := c.claims[link]; known != nil {
			known.count++
			return nil
		}
		found, err := findBridge(c.host.conn, link)
		if err != nil {
			return err
		}
		if found.bridge != 0 {
			if err := c.host.add(found, c.namespace); err != nil {
				return fmt.Errorf("setting the bridge's mcast_router: %w", err)
			}
		}
		c.claims[link] = found
		return nil
	})
}

// findBridge follows a stack of links down. The VLAN link nearest to the bridge adds the tag that it sees.
func findBridge(conn *rtnl.Conn, index kernel.LinkIndex) (*claim, error) {
	found := &claim{count: 1}
	for index != 0 {
		link, err := conn.TaggedLink(index)
		if err != nil {
			return nil, err
		}
		switch kernel.LinkKind(link.Kind) {
		case kernel.Bridge:
			found.bridge = index
			return found, nil
		case kernel.VLAN:
			found.vlan = link.VLAN
		case kernel.MACVLAN, kernel.IPVLAN, "macvtap", "ipvtap":
		default:
			return found, nil
		}
		index = link.Lower
	}
	return found, nil
}

// Release undoes one Claim.
func (c *Client) Release(link kernel.LinkIndex) {
	c.warn(c.locked(func() error {
		known := c.claims[link]
		if known == nil {
			return nil
		}
		if known.count--; known.count > 0 {
			return nil
		}
		delete(c.claims, link)
		return c.host.remove(known)
	}))
}

// ReleaseAll ends every claim. With keep, their settings stay for the next process.
func (c *Client) ReleaseAll(keep bool) {
	c.warn(c.locked(func() (err error) {
		for _, known := range c.claims {
			if b := c.host.bridges[known.bridge]; b != nil && keep {
				b.disown(known.vlan)
			}
		}
		for _, known := range c.claims {
			err = errors.Join(err, c.host.remove(known))
		}
		clear(c.claims)
		return err
	}))
}

func (c *Client) warn(err error) {
	if err != nil && !errors.Is(err, unix.ENODEV) {
		c.log.Warn("cannot restore a bridge's mcast_router", "error", err)
	}
}

// TakeOver makes the changes of earlier processes this one's. Those that no claim needs are undone now, and
// the others with their last claim. Call it only once no inherited forwarding entry can depend on them.
func (c *Client) TakeOver() error { return c.locked(func() error { return c.host.takeOver() }) }
