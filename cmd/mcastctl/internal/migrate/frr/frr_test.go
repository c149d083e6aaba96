package frr

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"mcastd/cmd/mcastctl/internal/migrate"
)

func files(texts ...string) (files []migrate.File) {
	for i, text := range texts {
		files = append(files, migrate.File{Name: string(rune('a' + i)), Content: []byte(text)})
	}
	return files
}

// converted returns the result, which must be valid, as YAML and as JSON without quotes.
func converted(t *testing.T, texts ...string) (asYAML, asJSON, remarks string) {
	t.Helper()
	result, err := Convert(files(texts...))
	if err != nil {
		t.Fatalf("%q: %v", texts, err)
	}
	y, j, err := result.Config.Render()
	if err != nil {
		t.Fatalf("%q: %v", texts, err)
	}
	for _, remark := range result.Remarks() {
		remarks += remark.String() + "\n"
	}
	return string(y), strings.ReplaceAll(string(j), `"`, ""), remarks
}

func sample(tb testing.TB, name string) string {
	tb.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

func TestFilesAsPeopleHaveThemConvertAlike(t *testing.T) {
	text, want := sample(t, "campus.conf"), sample(t, "campus.yaml")
	replace := func(pattern, with string) string {
		return regexp.MustCompile("(?m)"+pattern).ReplaceAllString(text, with)
	}
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	cut := strings.Index(text, "router pim6")
	for name, texts := range map[string][]string{
		"as written":             {text},
		"CRLF and a mark":        {"\uFEFF" + replace("\n", "\r\n")},
		"UTF-16":                 {string(wide)},
		"tabs":                   {replace(" ", "\t")},
		"no-break spaces":        {replace(" ", "\u00a0")},
		"no indentation":         {replace("^ +", "")},
		"no exits":               {replace("^ *(exit|!)\n", "")},
		"neither":                {replace("^ *(exit\n|!\n)?", "")},
		"comments":               {replace("$", " ! ip pim\n# ip igmp")},
		"a session":              {"root@r1:~# vtysh\nr1# show ip pim rp-info\nr1#sh run\nBuilding configuration...\n\nCurrent configuration:\n" + text + "r1# "},
		"a prompt on every line": {replace("^", "r1(config-if)# ")},
		"two files":              {text[:cut-len("exit\n!\n")], text[cut:]},
		"the same file twice":    {text, text},
		"debug and log":          {"debug pim events\nno debug igmp\ndebug msdp packets\nlog file /var/log/pim\n" + text},
		"abbreviated": {strings.NewReplacer("interface ", "int ", "drpriority", "drp", "igmp ", "ig ", "prefix-list", "pre", "permit", "per",
			"hello", "he", "passive", "pas", "router pim", "rout pim", "msdp", "ms", "exit", "ex", "spt-switchover infinity-and-beyond", "spt inf").Replace(text)},
	} {
		got, _, remarks := converted(t, texts...)
		if diff := cmp.Diff(want, got); diff != "" || remarks != "" {
			t.Errorf("%s: %s%s", name, remarks, diff)
		}
	}
}

// Each case has lines with ; between them. Where they turn a protocol on without saying so, FRR 8.4 and 10.7
// showed as much.
var cases = []struct{ lines, has, lacks, remark string }{
	{lines: "ip pim rp 10.0.0.1", has: "ipv4-rp:[{rp-address:10.0.0.1,sm:{}}]", lacks: "acl"},
	{lines: "ipv6 pim rp 2001:DB8::1 ff00::/8", has: "ipv6-rp:[{rp-address:2001:db8::1,sm:{}}]"},
	{lines: "ip pim rp 10.0.0.1 239.0.0.0/8;ip pim rp 10.0.0.1 239.1.1.1/16", has: "239.1.0.0/16}},actions:{forwarding:accept}},{name:20"},
	{lines: "ip pim rp 10.0.0.1 239.0.0.0/8;ip pim rp 10.0.0.2 239.0.0.0/8", lacks: "10.0.0.2", remark: "a:2: ip pim rp 10.0.0.2 239.0.0.0/8: left out: the range has"},
	{lines: "ip pim rp 10.0.0.1;ip pim rp 10.0.0.2 prefix-list l;ip prefix-list l permit any", has: "10.0.0.2", remark: "higher address"},
	{lines: "ip pim rp 10.0.0.1 prefix-list l", has: "{name:l,type:ipv4-acl-type}", remark: "do not define the prefix-list l"},
	{lines: "ip pim rp 127.0.0.1", lacks: "rp", remark: "not a unicast address"},
	{lines: "ip pim rp 10.0.0.1 10.0.0.0/8", lacks: "rp", remark: "not a range of groups"},
	{lines: "ip pim rp 10.0.0.256", remark: "a:1: ip pim rp 10.0.0.256: left out: FRR 8 to 10 have no such command"},
	{lines: "ip pim ecmp;match ip multicast-group 239.1.1.1", remark: "in this place"},
	{lines: "rp 10.0.0.1", remark: "in this place"},
	{lines: "router pim;brand-new 1;hostname r;ip route 10.0.0.0/8 e0", remark: "a:2: brand-new"},
	{lines: "interface e0;ip pim;ip igmp query 5", remark: "a:3:"},
	{lines: "interface e0;ip pim;multicast enable;ip protocol ospf route-map m;ip prefix-list unused nonsense"},
	{lines: "ip pim ssm prefix-list l;ip prefix-list l permit 232/8", remark: "a:2: ip prefix-list l permit 232/8: left out: multicast uses"},

	{lines: "ip pim rp 10.0.0.1 224.0.0.0/4;router pim;no rp 10.0.0.1", lacks: "10.0.0.1"},
	{lines: "router pim;rp 10.0.0.1;router pim6;rp 2001:db8::1;no router pim", has: "2001:db8::1", lacks: "10.0.0.1"},
	{lines: "router pim;keep-alive-timer 5;no keep-alive-timer;ssm prefix-list l;no ssm prefix-list", lacks: "ssm"},
	{lines: "interface e0;ip pim;ip pim drpriority 9;no ip pim drpriority", has: "sm:{}", lacks: "dr-priority"},
	{lines: "interface e0;ip pim;ip pim drpriority 9;no ip pim;ip pim", has: "sm:{}", lacks: "dr-priority"},
	{lines: "interface e0;ip pim;ip pim bfd;ip pim bfd profile p;no ip pim bfd;bfd;profile p", lacks: "bfd"},
	{lines: "router pim;bsr candidate-rp;bsr candidate-rp group 239.0.0.0/8;no bsr candidate-rp", lacks: "bsr"},
	{lines: "router pim;msdp peer 10.0.0.2 source 10.0.0.1;no msdp peer", has: "10.0.0.2", remark: "a:3: no msdp peer: left out"},
	{lines: "interface e0;ip pim;ip pim passive;no ip pim passive", has: "sm:{}"},
	{lines: "interface e0;ip pim;ip igmp;no ip pim", has: "igmp", lacks: "pim"},
	{lines: "interface e0;ip pim;interface e1;ip pim;no interface e0", has: "e1", lacks: "e0"},
	{lines: "interface e0;ip igmp;ip igmp join 239.1.1.1;ip igmp join 239.1.1.2;no ip igmp join-group 239.1.1.1", has: "join-group:[239.1.1.2]"},
	{lines: "ip msdp peer 10.0.0.2 source 10.0.0.1;ip msdp peer 10.0.0.2 password k;no ip msdp peer 10.0.0.2", lacks: "msdp"},
	{lines: "ip pim ssm prefix-list l;ip prefix-list l seq 5 permit 238.0.0.0/8;ip prefix-list l permit 237.0.0.0/8;no ip prefix-list l permit 238.0.0.0/8", has: "237.", lacks: "238."},
	{lines: "ip pim ssm prefix-list l;ip prefix-list l seq 5 permit 238.0.0.0/8;ip prefix-list l seq 6 permit 237.0.0.0/8;no ip prefix-list l seq 5", has: "237.", lacks: "238."},
	{lines: "ip pim ssm prefix-list l;ip prefix-list l permit 238.0.0.0/8;no ip prefix-list l;ip prefix-list l permit 237.0.0.0/8", has: "237.", lacks: "238."},
	{lines: "interface e0;ip igmp;ip igmp route-map m;route-map m deny 1;match ip multicast-group 239.1.1.1;route-map m permit 2;no route-map m deny 1", has: "accept", lacks: "drop"},

	{lines: "interface e0;ip pim hello 5", has: "sm:{},hello-interval:5"},
	{lines: "interface e0;ip igmp;ip pim passive", has: "passive:[null]"},
	{lines: "interface e0;ip igmp robustness 3;ip pim", has: "robustness-variable:3", remark: "turns the querier on"},
	{lines: "interface e0;ip pim bsm", has: "sm:{}"},
	{lines: "interface e0;ip pim drpriority 4", lacks: "pim", remark: "PIM is not enabled"},
	{lines: "interface e0;ip igmp query-interval 40", has: "version:3,require-router-alert:false,interface:[{interface-name:e0,query-interval:40}]"},
	{lines: "interface e0;ip pim;ip igmp query-interval 40", lacks: "igmp", remark: "IGMP is not enabled"},
	{lines: "interface e0;ipv6 mld version 1", has: "{interface-name:e0,version:1}"},
	{lines: "interface e0; ip pim;interface e1; ip pim; ip pim join-prune-interval 10;ip pim join-prune-interval 20", has: "jp-interval:20}]},{name:e1,address-family:[{address-family:ipv4,sm:{},jp-interval:10"},
	{lines: "interface e0;ip pim hello 10 10", lacks: "holdtime", remark: "must be above"},
	{lines: "interface e0;ip pim hello 65535", has: "hello-interval:18724", remark: "lowered"},
	{lines: "interface e0;ip pim sm-dm", has: "address-family:[{address-family:ipv4,dm:{}}]"},
	{lines: "interface e0;ip pim dm;ip pim rp 10.0.0.1", has: "sm:{},dm:{}", remark: "converted as sm-dm"},
	{lines: "interface e0;ip pim;ip pim bfd", has: "bfd:{enabled:true,min-interval:300000}"},
	{lines: "interface e0;ip pim;ip pim bfd 5 50 60", has: "local-multiplier:5,desired-min-tx-interval:60000,required-min-rx-interval:50000"},
	{lines: "bfd;profile p;receive-interval 50;peer 10.0.0.2;profile p;receive-interval 70;interface e0;ip pim;ip pim bfd profile p", has: "rx-interval:50000"},
	{lines: "interface no;ip pim;interface 010;ip pim;interface a#b;ip pim", has: "{name:no,"},
	{lines: "interface eth0:1;ip pim", lacks: "pim", remark: "no Linux interface"},

	{lines: "interface e0;ip igmp;ip igmp last-member-query-interval 3", has: "last-member-query-interval:1", remark: "whole seconds"},
	{lines: "interface e0;ip igmp;ip igmp query-interval 5", has: "query-max-response-time:5", remark: "lowered to 5 s"},
	{lines: "interface e0;ip igmp version 2;ip igmp query-max-response-time 900", has: "response-time:25", remark: "lowered to 25 s"},
	{lines: "interface e0;ip igmp;ip igmp robustness 3;ip igmp last-member-query-count 3;ip igmp require-router-alert", has: "robustness-variable:3,require-router-alert:true"},
	{lines: "interface e0;ip igmp;ip igmp last-member-query-count 3", lacks: "robustness", remark: "which is 2"},
	{lines: "interface e0;ip igmp;ip igmp join 232.1.1.1 10.0.0.1", has: "source-addr:10.0.0.1", remark: "sends no report"},
	{lines: "interface e0;ip igmp;ip igmp static-group 232.1.1.1", lacks: "static", remark: "needs a source"},
	{lines: "interface e0;ipv6 mld;ipv6 mld static-group ff05::1", has: "{group-addr:ff05::1,source-addr:*}"},
	{lines: "interface e0;ip pim;ip igmp join 239.1.1.1", has: "join-group", remark: "querier"},
	{lines: "interface e0;ip igmp;ip multicast boundary oil l;ip prefix-list l permit 239.0.0.0/8", has: "group-policy:l", remark: "hosts' joins only"},
	{lines: "interface e0;ip igmp;ip igmp route-map m;route-map m permit 1;on-match next", remark: "a:5: on-match next: left out"},
	{lines: "interface e0;ip mroute e1 239.1.1.1;ip mroute e2 239.1.1.1", has: "group:239.1.1.1,incoming-interface:e0,outgoing-interface:[e1,e2]"},
	{lines: "interface e0;ip mroute 10.0.0.0/8 10.0.0.1", remark: "multicast RIB"},
	{lines: "router bgp 1;address-family ipv4 multicast", remark: "multicast RIB"},

	{lines: "router pim;bsr candidate-bsr priority 0;bsr candidate-bsr source interface e0", has: "{interface:e0,hash-mask-length:30,priority:0}"},
	{lines: "interface lo;ip address 10.0.0.9/32;ip address 10.0.0.1/32;router pim;bsr candidate-rp interval 9", has: "{address:10.0.0.9}]},timers:{advertisement-period:9}"},
	{lines: "router pim6;bsr candidate-rp group ff05::/16", has: "{name:lo,policy-name:candidate-rp-ipv6}"},
	{lines: "ip msdp peer 10.0.0.2 source 10.0.0.1;ip msdp mesh-group m source 10.0.0.1;ip msdp mesh-group m member 10.0.0.2", has: "peer:[{address:10.0.0.2,source-address:10.0.0.1,mesh-group:m}]"},
	{lines: "ip msdp peer 10.0.0.2 source 10.0.0.1;ip msdp timers 20 10", has: "keepalive-interval:10,holdtime-interval:20", remark: "reverse"},
	{lines: "router pim;msdp shutdown;msdp originator-id 10.0.0.7;msdp peer 10.0.0.2 source 10.0.0.1", has: "{address:10.0.0.7}},peers:{peer:[{address:10.0.0.2,source-address:10.0.0.1,enabled:false"},
	{lines: "router pim;msdp peer 10.0.0.2 password hidden", remark: "a:2: msdp peer 10.0.0.2 password ...: left out"},

	{lines: "vrf red;ip pim rp 10.0.0.1;exit-vrf;ip pim rp 10.0.0.2", has: "10.0.0.2", lacks: "10.0.0.1", remark: "a:2: ip pim rp 10.0.0.1: left out: mcastd has no instance for a VRF"},
	{lines: "router pim vrf red;rp 10.0.0.1;router pim vrf default;rp 10.0.0.2", has: "10.0.0.2", lacks: "10.0.0.1", remark: "VRF"},
	{lines: "interface e0 vrf red;ip pim", lacks: "e0", remark: "VRF"},
	{lines: "router pim;no autorp discovery;keep-alive-timer 210;send-v6-secondary;msdp log sa-events"},
	{lines: "router pim;autorp announce 10.0.0.1 239.0.0.0/8", remark: "Auto-RP"},
}

func TestLines(t *testing.T) {
	for _, c := range cases {
		_, got, remarks := converted(t, strings.ReplaceAll(c.lines, ";", "\n"))
		if !strings.Contains(got, c.has) || c.lacks != "" && strings.Contains(got, c.lacks) {
			t.Errorf("%s\ngot %s\nwant %q and not %q", c.lines, got, c.has, c.lacks)
		}
		if !strings.Contains(remarks, c.remark) || strings.Count(remarks, "\n") != min(len(c.remark), 1) {
			t.Errorf("%s\ngot the remarks %q, want %q", c.lines, remarks, c.remark)
		}
	}
}

// example returns a line of a form, with the highest or the lowest numbers.
func example(f *form, high bool) string {
	spell := map[bool]*strings.Replacer{
		true:  strings.NewReplacer("A", "10.0.0.", "G", "239.1.1.1", "P", "239.0.0.0/8"),
		false: strings.NewReplacer("A", "2001:db8::", "G", "ff05::1", "P", "ff05::/16"),
	}[f.family == families[0]]
	var words []string
	for i, t := range f.tokens {
		n := map[bool]uint64{false: t.low, true: t.high}[high]
		words = append(words, spell.Replace(map[tokenKind]string{
			keyword: t.name, anyWord: "x", rest: "x", number: fmt.Sprint(n), anAddress: fmt.Sprint("A", i), aGroup: "G", aPrefix: "P",
		}[t.kind]))
	}
	return strings.Join(words, " ")
}

func TestEveryCommandTakesEffectOrGetsARemark(t *testing.T) {
	const start = "interface e0\nip pim\nipv6 pim\nip igmp\nipv6 mld\nrouter pim\nmsdp peer 10.0.0.2 source 10.0.0.1\n"
	before, _, _ := converted(t, start)
	// These ask for what mcastd does with no setting.
	usual := regexp.MustCompile(`(ecmp|rebalance|embedded-rp|secondary|-events|bsm|pim|pim s?sm|igmp|igmp version 3|mld|mld version 2|max-\w+ 4294967295|count 2)$|urib-only|mrib-then-urib`)
	openers := map[blockKind][]string{vrfBlock: {"", ""}, routerBlock: {"router pim", "router pim6"}, interfaceBlock: {"interface e0", "interface e0"}}
	for kind, opener := range openers {
		seen := map[string]int{}
		for _, f := range grammar()[kind] {
			key := fmt.Sprint(f.family, f.command.syntax)
			if seen[key]++; f.command.shared || seen[key] > 2 {
				continue
			}
			for _, high := range []bool{false, true} {
				line := example(f, high)
				after, _, remarks := converted(t, start+"exit\n"+opener[map[bool]int{false: 1}[f.family == families[0]]]+"\n"+line)
				if strings.Contains(remarks, "no such command") || after == before && remarks == "" && !usual.MatchString(line) {
					t.Errorf("%s: it changes nothing, and has the remarks %q", line, remarks)
				}
			}
		}
	}
}

func TestManualNamesEveryCommand(t *testing.T) {
	named := map[string]bool{}
	for _, code := range regexp.MustCompile("`[^`\n]+`").FindAllString(sample(t, "../../../../../../docs/frr.md"), -1) {
		for word := range strings.FieldsSeq(strings.Trim(code, "`")) {
			named[word] = true
		}
	}
	for _, kind := range []blockKind{vrfBlock, interfaceBlock} {
		for _, f := range grammar()[kind] {
			for _, word := range f.tokens {
				if word.kind == keyword && !f.command.shared && !named[word.name] {
					t.Fatalf("docs/frr.md lacks %s of %s", word.name, f.command.syntax)
				}
			}
		}
	}
}

func TestLimits(t *testing.T) {
	var long strings.Builder
	for i := range 15_000 {
		fmt.Fprintf(&long, "ip prefix-list l permit 239.%d.%d.0/24\n", i/256, i%256)
	}
	if _, _, remarks := converted(t, long.String()+"ip pim ecmp"); remarks != "" {
		t.Errorf("a long list that multicast does not use: %s", remarks)
	}
	for want, text := range map[string]string{
		"a:2: the line is longer than 4096 bytes":  "\n" + strings.Repeat("x", migrate.MaxLineBytes+1),
		"a: the input is larger than 16 MiB":       strings.Repeat("\n", migrate.MaxBytes+1),
		"a:250001: the input has more than 250000": strings.Repeat("!\n", migrate.MaxLines+1),
		"a: line 1, column 7: a zero byte":         "ip pim\x00",
		"too complex":                              long.String() + "ip pim ssm prefix-list l",
		"nothing to convert":                       "hostname r\ninterface e0\nip address 10.0.0.1/24",
	} {
		if _, err := Convert(files(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzResultIsValid(f *testing.F) {
	f.Add(sample(f, "campus.conf"))
	for _, c := range cases {
		f.Add(strings.ReplaceAll(c.lines, ";", "\n"))
	}
	f.Fuzz(func(t *testing.T, text string) {
		result, err := Convert(files(text))
		if err == nil {
			if _, _, err := result.Config.Render(); err != nil {
				t.Fatal(err)
			}
		} else if !errors.Is(err, migrate.ErrNothing) && !errors.Is(err, errTooComplex) && !strings.HasPrefix(err.Error(), "a:") {
			t.Fatalf("the error names no place: %v", err)
		}
	})
}
