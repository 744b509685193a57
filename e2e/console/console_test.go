package console

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

func TestDemoBehindAToken(t *testing.T) {
	needBrowser(t)
	const token = "sésame-✓"
	s := startCluster(t, token)
	b := open(t, s.url, "status of 401")

	b.sees("#sign-in", "needs its token")
	b.screenshot("token")
	b.press("#token", "wrong"+kb.Enter)
	b.sees("#sign-in", "refused that token")
	b.press("#token", token+kb.Enter)
	b.sees("#replicas", "replica-1", "replica-2", "replica-3")
	b.do(chromedp.Reload())
	b.sees("#name", "logs")
	if kept := eval[string](b, `location.href + document.cookie + localStorage.length`); kept != s.url+"/0" {
		t.Errorf("the token may be kept beyond the tab: %s", kept)
	}

	b.sees("#writes", "Measured", "Estimate, had every merge been uploaded", "saved an estimated")
	b.sees("#plan", "basic")
	b.sees("#log", "add-vpart")
	b.sees("#running", "replica-")
	eventually(t, func() error {
		if b.pixels("materialized") == 0 || b.pixels("normal") < 2000 {
			return errors.New("the picture lacks a materialized part beside normal ones")
		}
		return nil
	})
	b.screenshot("light")

	b.prefer("dark")
	if colour := eval[string](b, `getComputedStyle(document.body).backgroundColor`); colour != "rgb(14, 18, 24)" {
		t.Errorf("the dark page is %s", colour)
	}
	b.click("#pause")
	b.sees("#paused", "paused")
	b.screenshot("dark")
	b.do(chromedp.EmulateViewport(380, 800))
	if over := eval[int](b, `document.documentElement.scrollWidth - innerWidth`); over > 0 {
		t.Errorf("the page is %d pixels wider than a narrow window", over)
	}
	b.screenshot("narrow")

	b.do(chromedp.Navigate("about:blank"))
	if err := s.stop(); err != nil {
		t.Errorf("after Ctrl-C: %v", err)
	}
	if left, err := os.ReadDir(s.temp); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v (%v)", left, err)
	}
}

func TestTables(t *testing.T) {
	needBrowser(t)
	cluster := startCluster(t, "", "--batches", "4")
	browser := open(t, cluster.url)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *server, tab)
	}{{"buttons", testButtons}, {"markup", testMarkup}, {"stuck", testStuckMerge}, {"crowd", testTenThousandParts}} {
		t.Run(test.name, func(t *testing.T) {
			s, b := *cluster, tab{t, browser.ctx}
			s.t = t
			test.run(t, &s, b)
		})
	}
	// By now the demo's stream has begun anew, more than once.
	eventually(t, func() error {
		if log := cluster.run("", "log", "logs"); !strings.Contains(string(log), "truncate") {
			return fmt.Errorf("the demo never empties its table:\n%s", log)
		}
		return nil
	})
}

func (b tab) visit(table string) {
	b.t.Helper()
	eval[string](b, `location.hash = "table=%s"`, table)
	b.sees("#name", table)
}

func testButtons(t *testing.T, s *server, b tab) {
	s.run("", "create", "events", "--order-by", "id", "--columns", "id int64", "--set", "upload_idle=1h")
	b.click(`#tables a[href="#table=events"]`)
	b.sees("#name", "events") // the table that was in view is at times empty too
	b.sees("#part", "No parts yet")
	b.click("#pause")
	b.sees("#pause", "Resume")
	insert := func(batches int) {
		for i := range batches {
			s.insert("events", fmt.Sprintf("{\"id\": %d}\n{\"id\": %d}\n", i, 100+i))
		}
	}
	insert(16)
	b.sees("#legend", "0 volatile 0 materialized 16 normal 0 covered")
	b.sees("#overlap-summary", "16 objects", "At most 16 share a key")
	b.draws("normal")

	b.press("#parts", kb.Home+kb.ArrowRight)
	b.sees("#part", "all_2_2_0", "2 rows")
	first := eval[[]float64](b, `{ const r = document.getElementById("parts").getBoundingClientRect(); [r.left + 70, r.bottom - 50] }`)
	b.do(chromedp.MouseEvent("mouseMoved", first[0], first[1]))
	b.sees("#part", "all_1_1_0")
	b.press("#parts", kb.Escape)

	b.press("#pause", kb.Enter)
	b.sees("#legend", "1 materialized 0 normal 16 covered")
	b.sees("#running", "all_1_16_1", "materialized")
	b.draws("materialized")

	b.click("#settle")
	b.sees("#outcome", "Settled")
	b.sees("#legend", "0 materialized 1 normal 0 covered")
	b.sees("#overlap-summary", "None overlaps")
	b.draws("normal")

	b.click("#pause")
	b.sees("#paused", "paused")
	insert(2)
	b.click("#merge")
	b.sees("#confirm", "Merge events?", "3 parts")
	b.do(chromedp.KeyEvent(kb.Enter)) // Cancel has the focus
	b.do(chromedp.WaitReady(chromedp.CSS(`#merge[aria-disabled="false"]`)))
	if states := s.states("events"); len(states) != 3 {
		t.Errorf("a merge that was cancelled left the parts %v", states)
	}
	b.click("#merge")
	b.click(`#confirm [value="merge"]`)
	b.sees("#outcome", "Merged events")
	if states := s.states("events"); !slices.Equal(states, []string{"normal"}) {
		t.Errorf("a merge left the parts %v", states)
	}
}

func testMarkup(t *testing.T, s *server, b tab) {
	const column, value = "<img src=x onerror=alert(1)>", "<script>alert(2)</script><u>"
	s.run("", "create", "markup", "--order-by", `"`+column+`"`, "--columns", `"`+column+`" string`, "--set", "auto_merge=off")
	s.insert("markup", fmt.Sprintf("{%q: %q}\n", column, value))
	b.visit("markup")
	b.sees("#columns", column)
	b.sees("#definition", column)
	b.sees("#overlap-keys", value)
	s.run("", "delete", "markup", "--where", fmt.Sprintf(`"%s" = '%s'`, column, value))
	b.sees("#log", value)
	b.screenshot("markup")
	if n := eval[int](b, `document.querySelectorAll("main :is(img, script, u)").length`); n > 0 {
		t.Errorf("text has become %d elements", n)
	}
}

// A real merge of this size is volatile for a few milliseconds, so the fault is put into the server's answers.
func testStuckMerge(_ *testing.T, s *server, b tab) {
	s.run("", "create", "stuck", "--order-by", "id")
	s.insert("stuck", `{"id": 1}`)
	eval[chromedp.Void](b, `{
		const real = fetch;
		window.stage = "materializing";
		window.fetch = async (url, options) => {
			const answer = await real(url, options);
			if (!url.includes("/stuck/")) return answer;
			const body = await answer.json();
			if (url.endsWith("/parts?all")) body[0].state = "volatile";
			if (url.endsWith("/plan")) body.running = [{name: "all_1_1_0", holder: "replica-2", stage, bytes: 1, progress: 0.4}];
			if (url.endsWith("/stats")) Object.assign(body, {
				volatile_parts: 1,
				problems: [{replica: "replica-2", part: "all_1_1_0", error: "<u>is damaged", lasting: true}],
				mutations: [{position: 3, text: "delete where id < 2", parts_left: 1, bytes_left: 2048}],
			});
			return Response.json(body);
		} }`)
	b.visit("stuck")
	b.draws("volatile")
	b.sees("#running", "40% done", "materializing")
	b.sees("#problems", "<u>is damaged", "sinter verify")
	b.sees("#mutations", "id < 2", "1 part · 2.0 KiB")
	b.screenshot("stuck")
	eval[string](b, `stage = "materialized"`) // on another replica, so that the list of parts still says volatile
	b.draws("materialized")
}

func testTenThousandParts(t *testing.T, s *server, b tab) {
	s.run("", "create", "crowd", "--order-by", "id", "--partition-by", "shard", "--columns", "id int64, shard int64", "--set", "auto_merge=off")
	for batch := range 10 {
		var rows strings.Builder
		for shard := range 1000 {
			fmt.Fprintf(&rows, "{\"id\": %d, \"shard\": %d}\n", batch, shard)
		}
		s.insert("crowd", rows.String())
	}
	b.visit("crowd")
	b.sees("#legend", "10,000 normal")
	if n := b.pixels("normal"); n < 20_000 {
		t.Errorf("the parts take only %d pixels", n)
	}
	if n := eval[int](b, `document.querySelectorAll("*").length`); n > 2500 {
		t.Errorf("the page has %d elements", n)
	}
	b.press("#parts", kb.End+"+++++++")
	b.sees("#part", "999_10_10_0")
	b.screenshot("crowd")

	b.press("#partition", kb.ArrowDown)
	b.sees("#legend", " 10 normal")
	b.click("#merge")
	b.sees("#confirm", "Merge partition 0 of crowd?", "10 parts")
	b.click(`#confirm [value="merge"]`)
	b.sees("#legend", " 1 normal")
	b.sees("#figures", "9,991")
}

func TestEmptyHiddenAndUnreachable(t *testing.T) {
	needBrowser(t)
	dir, address := t.TempDir(), filepath.Join("sinter-data", "address")
	s := start(t, dir, "", address, "serve", "--listen", "127.0.0.1:0")
	b := open(t, s.url, "net::ERR_CONNECTION_", "net::ERR_EMPTY_RESPONSE", "status of 503")
	b.sees("#empty", "No tables yet", "--server "+s.url)
	b.screenshot("empty")
	s.run("", "create", "first", "--order-by", "id")
	b.sees("#name", "first")

	// A headless tab is never hidden, so the page is told that it is. It polls every second when it is not.
	requests := eval[int](b, `(async () => {
		const hide = (value) => {
			Object.defineProperty(document, "hidden", {value, configurable: true});
			document.dispatchEvent(new Event("visibilitychange"));
		};
		const real = fetch;
		let polls = 0;
		hide(true);
		window.fetch = (url, options) => (polls += url.endsWith("/stats"), real(url, options));
		await new Promise((resolve) => setTimeout(resolve, 3500));
		const seen = polls;
		hide(false);
		return seen;
	})()`)
	if requests > 1 { // one may have been under way
		t.Errorf("the hidden page polled %d times", requests)
	}

	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
	b.sees("#failure", "Cannot reach the server", "What you see is from")
	b.click("#settle")
	b.sees("#outcome", "did not answer")
	b.screenshot("unreachable")
	start(t, dir, "", address, "serve", "--listen", strings.TrimPrefix(s.url, "http://"))
	b.sees("#connection", "Live")

	eval[string](b, `location.hash = "table=<i>gone"`)
	b.sees("#missing", "<i>gone")
}

func TestReadOnlyToken(t *testing.T) {
	needBrowser(t)
	s := start(t, t.TempDir(), "to-write", "sinter-data/address", "serve", "--listen", "127.0.0.1:0", "--read-token", "to-read")
	s.run("", "create", "events", "--order-by", "id")
	s.insert("events", `{"id":1}`)
	b := open(t, s.url, "status of 401", "status of 403")
	b.sees("#sign-in", "--read-token")
	b.press("#token", "to-read"+kb.Enter)
	b.sees("#log", "insert")
	b.click("#pause")
	b.sees("#outcome", "That is not allowed: the token is read-only")
	b.screenshot("read-only")

	b.click("#sign-out")
	b.sees("#sign-in", "needs its token")
	b.press("#token", "to-write"+kb.Enter)
	b.sees("#connection", "Live")
	b.click("#pause")
	b.sees("#paused", "paused")
}
