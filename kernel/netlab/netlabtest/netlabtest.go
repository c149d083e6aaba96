// Package netlabtest ties netlab to the life of a test.
//
// Deprecated: This package is plumbing of mcastd, and is kept working. It serves mcastd's own tests.
package netlabtest

import (
	"context"
	"errors"
	"testing"
	"time"

	"mcastd/internal/need"
	"mcastd/kernel"
	"mcastd/kernel/netlab"
	"mcastd/kernel/netlab/traffic"
)

// Patience is how long a test waits for something that should happen at once, on a busy machine.
const Patience = 30 * time.Second

// Must ends the test if any step failed.
func Must(t testing.TB, steps ...error) {
	t.Helper()
	if err := errors.Join(steps...); err != nil {
		t.Fatal(err)
	}
}

// Namespace makes a namespace that ends with the test, or skips a test that lacks the privilege.
func Namespace(t testing.TB) *netlab.Namespace {
	t.Helper()
	need.Namespaces(t)
	namespace, err := netlab.New()
	Must(t, err)
	t.Cleanup(func() { Must(t, namespace.Close()) })
	return namespace
}

// Index returns the index of a link.
func Index(t testing.TB, namespace *netlab.Namespace, link string) kernel.LinkIndex {
	t.Helper()
	index, err := namespace.Index(link)
	Must(t, err)
	return index
}

// Send runs a stream in the background, until its count is reached or the test ends.
func Send(t testing.TB, namespace *netlab.Namespace, stream traffic.Stream) *traffic.Sender {
	t.Helper()
	sender, err := namespace.NewSender(stream)
	Must(t, err)
	Background(t, func(ctx context.Context) error { return errors.Join(sender.Run(ctx), sender.Close()) })
	return sender
}

// Join joins a group until the receiver is closed or the test ends.
func Join(t testing.TB, namespace *netlab.Namespace, membership traffic.Membership) *traffic.Receiver {
	t.Helper()
	receiver, err := namespace.Join(membership)
	Must(t, err)
	t.Cleanup(func() { _ = receiver.Close() }) // The test may have closed it, to leave.
	return receiver
}

// Background runs a function until the test ends, and fails the test if it returns an error.
func Background(t testing.TB, run func(context.Context) error) {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- run(t.Context()) }()
	t.Cleanup(func() { Must(t, <-result) })
}

// Context returns a context that ends after Patience.
func Context(t testing.TB) context.Context {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until check returns nil, and ends the test with its last error if it never does.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(2 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Since(start) > Patience {
			t.Fatal(err)
		}
	}
}
