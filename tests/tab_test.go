//go:build clients && linux

package tests

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

// A tab is the console in Chromium, used by mouse and keyboard. A script's error,
// or a breach of the content security policy, fails its test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// consoleTest runs a test with no network but loopback.
func consoleTest(t *testing.T, test func(tab)) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	ctx, stop := context.WithCancel(newBrowser(t))
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Type == "error" && message.Source != "network" {
				t.Error("the page reports: ", message)
			}
		}
	}()
	defer func() {
		stop()
		<-read
	}()
	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 800))
	test(b)
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

// evaluate calls a function of JavaScript's, with what the user can act on as `scope`.
func evaluate[Result any](b tab, function string, args ...any) Result {
	b.t.Helper()
	encoded, err := json.Marshal(append([]any{}, args...))
	must(b.t, err)
	script := fmt.Sprintf(`{ const scope = [...document.querySelectorAll("dialog[open]")].pop() ?? document.body; (%s)(...%s) }`, function, encoded)
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[Result](script, chromedp.EvalAwaitPromise))
	must(b.t, err)
	return result
}

func (b tab) text() string { return evaluate[string](b, `() => document.body.innerText`) }

func (b tab) until(what string, holds func() bool) {
	b.t.Helper()
	held := false
	defer func() {
		if !held {
			b.t.Log("the page says:\n", b.text())
		}
	}()
	eventually(b.t, what, holds)
	held = true
}

func (b tab) sees(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until("the page says "+text, func() bool { return strings.Contains(b.text(), text) })
	}
}

func (b tab) seesNo(text string) {
	b.t.Helper()
	b.until("the page does not say "+text, func() bool { return !strings.Contains(b.text(), text) })
}

func (b tab) seesProblem() {
	b.t.Helper()
	b.until("the form is refused", func() bool { return evaluate[bool](b, `() => scope.querySelector(".problem").innerText !== ""`) })
}

// click presses the first control whose text begins with label, in a row that has the other texts.
func (b tab) click(label string, row ...string) {
	b.t.Helper()
	var at []float64
	b.until("there is a "+label, func() bool {
		at = evaluate[[]float64](b, `(label, row) => {
			const found = [...scope.querySelectorAll("button, a, label.choice, summary")].find((control) => !control.disabled &&
				control.innerText.startsWith(label) && row.every((text) => control.closest("tr")?.innerText.includes(text)));
			found?.scrollIntoView({block: "center"});
			const box = found?.getClientRects()[0];
			const at = box ? [box.x + 8, box.y + box.height / 2] : [];
			return box && found.contains(document.elementFromPoint(...at)) ? at : [];
		}`, label, append([]string{}, row...))
		return len(at) > 0
	})
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// fill types over what the named field has.
func (b tab) fill(name, text string) {
	b.t.Helper()
	b.until("there is a field "+name, func() bool {
		return evaluate[bool](b, `(name) => {
			const field = scope.querySelector("[name=" + name + "]");
			field?.focus();
			field?.select?.();
			return Boolean(field);
		}`, name)
	})
	b.do(chromedp.KeyEvent(text))
}

func (b tab) value(name string) (value string) {
	b.t.Helper()
	b.until(name+" has a value", func() bool {
		value = evaluate[string](b, `(name) => scope.querySelector("[name=" + name + "]")?.value ?? ""`, name)
		return value != ""
	})
	return value
}

func (b tab) open(s *server, fragment string) {
	b.t.Helper()
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate("http://"+s.admin+"/#/"+fragment))
}

func (b tab) logIn(access, secret string) {
	b.t.Helper()
	b.fill("access", access)
	b.fill("secret", secret)
	b.click("Log in")
}

// openAsRoot logs in, and returns on the page that was asked for.
func (b tab) openAsRoot(s *server, fragment string) {
	b.t.Helper()
	b.open(s, fragment)
	b.logIn(accessKey, secretKey)
	b.sees("Log out")
}

// look fails the test if the page is wider than a phone or a laptop. It keeps
// pictures of both in the directory that FLATSTORE_TEST_SCREENSHOTS names.
func (b tab) look(name string) {
	b.t.Helper()
	for _, width := range []int64{380, 1280} {
		b.do(chromedp.EmulateViewport(width, 800))
		if over := evaluate[int](b, `() => Math.max(...[document.documentElement, scope].map((box) => box.scrollWidth - box.clientWidth))`); over > 0 {
			b.t.Errorf("%s is %d pixels wider than a window of %d", name, over, width)
		}
		if dir := os.Getenv("FLATSTORE_TEST_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			must(b.t, cmp.Or(err, os.WriteFile(filepath.Join(dir, fmt.Sprint(name, "-", width, ".png")), picture, 0o600)))
		}
	}
}
