package lab

import (
	"fmt"
	"strings"

	"mcastd/kernel/netlab/netlabtest"
)

// AwaitLog waits until the log has the words, and returns it. A daemon writes its log a moment after it acts.
func (r *Router) AwaitLog(words string) string {
	r.lab.t.Helper()
	return r.AwaitLogCount(words, 1)
}

// AwaitLogCount is AwaitLog for words that must be there at least that many times.
func (r *Router) AwaitLogCount(words string, times int) (log string) {
	r.lab.t.Helper()
	netlabtest.Eventually(r.lab.t, func() error {
		if log = r.Log(); strings.Count(log, words) < times {
			return fmt.Errorf("%s has logged %q fewer than %d times", r.Name, words, times)
		}
		return nil
	})
	return log
}
