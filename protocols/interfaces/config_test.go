package interfaces_test

import (
	"errors"
	"strings"
	"testing"

	"mcastd/models/schema"
	"mcastd/models/state/statetest"
	"mcastd/protocols/interfaces"
)

// parse takes the members of each interface as JSON, with ' for ".
func parse(t *testing.T, entries ...string) (interfaces.Config, error) {
	t.Helper()
	text := "{'interfaces':{'interface':[{" + strings.Join(entries, "},{") + "}]}}"
	if len(entries) == 0 {
		text = "{}"
	}
	return interfaces.ParseConfig(statetest.Config(t, strings.ReplaceAll(text, "'", `"`)))
}

func TestWhatLinuxCannotDoIsRefusedByPath(t *testing.T) {
	const eth0 = "/interfaces/interface[name=eth0]"
	long := strings.Repeat("e", 128)
	for entry, want := range map[string]string{
		"'name':'" + long + "'":                                                           "/interfaces/interface[name=" + long + "]: \"" + long + "\" cannot name",
		"'name':'../all'":                                                                 "/interfaces/interface[name=../all]: \"../all\" cannot name",
		"'name':'eth0','ipv4':{'enabled':false}":                                          eth0 + "/ipv4/enabled: Linux cannot",
		"'name':'eth0','ipv4':{'mtu':1500},'ipv6':{'mtu':1400}":                           eth0 + "/ipv6/mtu: 1400 differs from ipv4/mtu 1500",
		"'name':'eth0','ipv4':{'mtu':1279},'ipv6':{'forwarding':true}":                    eth0 + "/ipv6: IPv6 needs an MTU of 1280",
		"'name':'eth0','ipv6':{'mtu':4294967295}":                                         eth0 + "/ipv6/mtu: 4294967295 is above",
		"'name':'eth0','ipv4':{'address':[{'ip':'239.1.1.1','prefix-length':24}]}":        eth0 + "/ipv4/address[ip=239.1.1.1]: \"239.1.1.1\" is not a unicast",
		"'name':'eth0','ipv4':{'address':[{'ip':'0.0.0.0','prefix-length':24}]}":          eth0 + "/ipv4/address[ip=0.0.0.0]: \"0.0.0.0\" is not a unicast",
		"'name':'eth0','ipv6':{'address':[{'ip':'::ffff:10.0.0.1','prefix-length':128}]}": eth0 + "/ipv6/address[ip=::ffff:10.0.0.1]: \"::ffff:10.0.0.1\" is not",
		"'name':'eth0','ipv4':{'address':[{'ip':'10.0.0.1'}]}":                            eth0 + "/ipv4/address[ip=10.0.0.1]: the address needs a prefix-length",
	} {
		_, err := parse(t, entry)
		if refusal, ok := errors.AsType[*schema.Error](err); !ok || !strings.HasPrefix(refusal.Error(), want) {
			t.Errorf("%s: got %v, want %s", entry, err, want)
		}
	}
}
