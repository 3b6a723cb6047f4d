package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/routecache/routecache/internal/test/browsertest"
)

var screenshots = flag.String("screenshots", "", "`directory` in which the browser tests save screenshots")

// tab is a tab of headless Chromium. The tabs of one browser share its cookies and its HTTP cache.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// startBrowser starts Chromium with a new profile, and returns its first tab showing url.
func startBrowser(t *testing.T, url string) tab {
	t.Helper()
	path, flags := browsertest.Chromium(t)
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), chromedp.WSURLReadTimeout(patience)}
	for _, name := range flags {
		options = append(options, chromedp.Flag(name, true))
	}

	browser, cancel := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(cancel)
	return tab{t, browser}.openTab(url)
}

// openTab opens another tab of the same browser.
func (b tab) openTab(url string) tab {
	b.t.Helper()
	ctx, cancel := chromedp.NewContext(b.ctx)
	b.t.Cleanup(cancel)
	require.NoError(b.t, chromedp.Do(ctx)) // the tab lives as long as the context of its first use
	opened := tab{b.t, ctx}
	opened.do(chromedp.EmulateViewport(1280, 860), chromedp.Navigate(url))
	return opened
}

func run[T any](b tab, action chromedp.Action[T], what string) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	require.NoError(b.t, err, what)
	return value
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...), "acting on the page")
}

func (b tab) click(selector string) {
	b.t.Helper()
	run(b, chromedp.Click(chromedp.CSS(selector)), "clicking "+selector)
}

// fill types text into a field, in place of what it holds.
func (b tab) fill(selector, text string) {
	b.t.Helper()
	b.do(chromedp.WaitVisible(chromedp.CSS(selector)),
		chromedp.Evaluate[chromedp.Void](fmt.Sprintf(`document.querySelector(%q).value = ""`, selector)),
		chromedp.SendKeys(chromedp.CSS(selector), text))
}

// waitUntil waits for a JavaScript expression to be true.
func (b tab) waitUntil(condition string) {
	b.t.Helper()
	run(b, chromedp.Poll[chromedp.Void](condition,
		chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(0)), "waiting until "+condition)
}

func (b tab) waitForText(selector, text string) {
	b.t.Helper()
	b.waitUntil(fmt.Sprintf(`document.querySelector(%q)?.textContent.includes(%q)`, selector, text))
}

func (b tab) waitForCount(selector string, n int) {
	b.t.Helper()
	b.waitUntil(fmt.Sprintf(`document.querySelectorAll(%q).length === %d`, selector, n))
}

func (b tab) screenshot(name string) {
	b.t.Helper()
	if *screenshots != "" {
		size := run(b, chromedp.Evaluate[[2]int64](`[innerWidth, document.documentElement.scrollHeight]`), "measuring")
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		png := run(b, chromedp.CaptureScreenshot(), "taking a screenshot")
		require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o600))
	}
}
