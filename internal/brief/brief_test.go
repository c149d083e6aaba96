package brief

import (
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestLongPartsAreCutAndTheRestStays(t *testing.T) {
	x := func(n int) string { return strings.Repeat("x", n) }
	deep := strings.Repeat("/container[name=a b]", 20)
	for text, want := range map[string]string{
		"/a[name=" + x(60_000) + "]/b: why":                       "/a[name=" + x(58) + "...]/b: why",
		"/a[name=" + strings.Repeat(`\] `, 999) + "]: why":        "/a[name=" + strings.Repeat(`\] `, 19) + "...]: why",
		strconv.Quote(strings.Repeat(`" `, 999)) + " is not here": `"` + strings.Repeat(`\" `, 21) + `..." is not here`,
		"the zone " + x(999) + " is wrong":                        "the zone " + x(64) + "... is wrong",
		deep + `: "a" is wrong`:                                   deep + `: "a" is wrong`,
	} {
		if got := Message(text); got != want {
			t.Errorf("got  %.300s\nwant %s", got, want)
		}
	}
	for _, unit := range []string{"é", "€ ", `"`, `[a=`, "a/"} {
		got := Message("start " + strings.Repeat(unit, 30_000) + " end")
		if len(got) > longestMessage || !utf8.ValidString(got) || !strings.HasPrefix(got, "start ") || !strings.HasSuffix(got, " end") {
			t.Errorf("%q repeated gives %d bytes: %.100q", unit, len(got), got)
		}
	}
}

func TestLogIsCutButForStacks(t *testing.T) {
	long := strings.Repeat("x", 5000)
	var line strings.Builder
	log := slog.New(slog.NewTextHandler(&line, &slog.HandlerOptions{ReplaceAttr: Attr}))
	log.With("name", long).Info(long, "error", errors.New(long), "stack", long)
	if line.Len() > len(long)+400 || !strings.Contains(line.String(), "stack="+long) {
		t.Errorf("the line has %d bytes", line.Len())
	}
}
