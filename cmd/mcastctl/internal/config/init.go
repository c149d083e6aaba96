package config

import (
	_ "embed" // For the starter.
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"mcastd/cmd/mcastctl/internal/ui"
)

//go:embed starter.yaml.tmpl
var starterText string

// starterLink is an interface as the starter shows it.
type starterLink struct {
	Name, Type string
	Families   []string
}

type starterFamily struct {
	Name, SSM, RP, Members string
	Version                int
	Links                  []string
}

// hostLink is an interface of this host.
type hostLink struct {
	net.Interface
	addresses []net.Addr
}

// InitCommand returns `mcastctl init`.
func InitCommand() *cobra.Command {
	return &cobra.Command{
		Use: "init [FILE]", Short: "Write a first configuration for this host's interfaces",
		Long:    "Writes a short, commented YAML configuration to a new file, or to standard output. It applies nothing.",
		Example: "  mcastctl init router.yaml",
		Args:    ui.Arguments(0, 1), ValidArgsFunction: completeFiles,
		RunE: ui.Run(func(_ *cobra.Command, console *ui.Console, arguments []string) error {
			links, err := hostLinks()
			if err != nil {
				return fmt.Errorf("cannot list this host's interfaces: %w", err)
			}
			text, err := starter(links)
			if err != nil {
				return err
			}
			if len(arguments) == 0 || arguments[0] == "-" {
				for line := range strings.Lines(text) {
					console.Linef("%s", strings.TrimSuffix(line, "\n"))
				}
				return nil
			}
			if err := create(arguments[0], text); err != nil {
				return err
			}
			console.Linef("Wrote %s. Edit it, then check it with mcastctl validate.", arguments[0])
			return nil
		}),
	}
}

// create makes a file that only its owner can read, since keys may be added to it.
func create(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and is left as it is: name a new file", path)
	} else if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func hostLinks() (links []hostLink, err error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, link := range interfaces {
		addresses, err := link.Addrs()
		if err != nil {
			return nil, err
		}
		links = append(links, hostLink{link, addresses})
	}
	return links, nil
}

// families returns those in which the link has an address that is more than link-local.
func (l hostLink) families() (names []string) {
	for _, address := range l.addresses {
		switch network, ok := address.(*net.IPNet); {
		case !ok || !network.IP.IsGlobalUnicast():
		case network.IP.To4() != nil:
			names = append(names, "ipv4")
		default:
			names = append(names, "ipv6")
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// plainName matches the names that no YAML reader takes for anything else.
var plainName = regexp.MustCompile(`^[a-z][a-z0-9._-]*[0-9]$`)

func yamlName(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return strconv.Quote(name)
}

// starterLinks picks the links that are up and have addresses. If none has yet, it takes all, for IPv4.
func starterLinks(links []hostLink) []starterLink {
	var ready, all []starterLink
	for _, link := range links {
		// Tunnels carry multicast without the flag.
		carries := link.Flags&(net.FlagMulticast|net.FlagPointToPoint) != 0 && link.Flags&net.FlagLoopback == 0
		if !carries || !utf8.ValidString(link.Name) || ui.Safe(link.Name) != link.Name {
			continue
		}
		shown := starterLink{Name: yamlName(link.Name), Type: "ethernetCsmacd", Families: []string{"ipv4"}}
		if link.Flags&net.FlagPointToPoint != 0 {
			shown.Type = "tunnel"
		}
		all = append(all, shown)
		if shown.Families = link.families(); len(shown.Families) > 0 && link.Flags&net.FlagUp != 0 {
			ready = append(ready, shown)
		}
	}
	if len(ready) == 0 {
		return all
	}
	return ready
}

func starter(links []hostLink) (string, error) {
	content := struct {
		Links    []starterLink
		Families []starterFamily
	}{Links: starterLinks(links)}
	if len(content.Links) == 0 {
		return "", errors.New("this host has no interface that can carry multicast: run init on the router, in the daemon's network namespace")
	}
	for _, family := range []starterFamily{
		{Name: "ipv4", SSM: "232.0.0.0/8", RP: "192.0.2.1", Members: "igmp", Version: 3},
		{Name: "ipv6", SSM: "ff3x::/32", RP: `"2001:db8::1"`, Members: "mld", Version: 2},
	} {
		for _, link := range content.Links {
			if slices.Contains(link.Families, family.Name) {
				family.Links = append(family.Links, link.Name)
			}
		}
		if len(family.Links) > 0 {
			content.Families = append(content.Families, family)
		}
	}
	var text strings.Builder
	err := template.Must(template.New("starter").Parse(starterText)).Execute(&text, content)
	return text.String(), err
}
