package console

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// tab is a page in a browser of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// open shows a URL. The test fails if the browser's console gets any message but those that have an expected text.
func open(t *testing.T, url string, expected ...string) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium), chromedp.StartTimeout(patience),
		chromedp.DisableGPU, chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	messages := chromedp.Console(ctx)
	var reader sync.WaitGroup
	reader.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if !slices.ContainsFunc(expected, func(text string) bool { return strings.Contains(m.Text, text) }) {
				t.Errorf("the browser's console has: %s (%s)", m, m.URL)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		reader.Wait()
	})
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1360, 900), chromedp.Navigate(url))
	return b
}

func run[T any](b tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func eval[T any](b tab, format string, args ...any) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...))
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// press sends keys to an element.
func (b tab) press(selector, keys string) {
	b.t.Helper()
	b.do(chromedp.Focus(chromedp.CSS(selector)), chromedp.KeyEvent(keys))
}

// sees waits until an element is visible and has all these texts. Line breaks count as spaces.
func (b tab) sees(selector string, texts ...string) {
	b.t.Helper()
	eventually(b.t, func() error {
		got := eval[string](b, `{ const e = document.querySelector(%q); e?.checkVisibility() ? e.innerText.replace(/\s+/g, " ") : "" }`, selector)
		for _, text := range texts {
			if !strings.Contains(got, text) {
				return fmt.Errorf("%s shows %q, without %q", selector, got, text)
			}
		}
		return nil
	})
}

// pixels counts those of the picture of parts that have a state's colour, and are opaque as only active parts are.
func (b tab) pixels(state string) int {
	b.t.Helper()
	return eval[int](b, `{
		const canvas = document.getElementById("parts"), copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
		const colour = parseInt(getComputedStyle(canvas).getPropertyValue("--%s").slice(1) + "ff", 16);
		copy.drawImage(canvas, 0, 0);
		const data = new DataView(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer);
		let count = 0;
		for (let i = 0; i < data.byteLength; i += 4) if (data.getUint32(i) === colour) count++;
		count }`, state)
}

// draws waits until the picture has active parts of this state, and of no other.
func (b tab) draws(state string) {
	b.t.Helper()
	eventually(b.t, func() error {
		for _, s := range []string{"normal", "volatile", "materialized"} {
			if n := b.pixels(s); (n > 0) != (s == state) {
				return fmt.Errorf("want only %s parts in the picture, but %d pixels are %s", state, n, s)
			}
		}
		return nil
	})
}

func (b tab) prefer(scheme string) {
	b.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
		b.t.Fatal(err)
	}
}

// screenshot saves the page in the folder that SINTER_SCREENSHOTS names, if it is set.
func (b tab) screenshot(name string) {
	b.t.Helper()
	if dir := os.Getenv("SINTER_SCREENSHOTS"); dir != "" {
		if err := os.WriteFile(filepath.Join(dir, name+".png"), run(b, chromedp.FullScreenshot(100)), 0o644); err != nil {
			b.t.Fatal(err)
		}
	}
}
