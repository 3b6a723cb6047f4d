
// One function for each part of the page.

const served = (c) => c.hits + c.staleHits + c.collapsed;
const hitRate = (c) => served(c) / (served(c) + c.misses);
const shadowRate = (c) => c.shadowHits / (c.shadowHits + c.shadowMisses);
const routeCell = (route) => element("td", "subject", route ? code(route) : muted("no route"));

// shortURL leaves out the origin where it is the page's own.
const shortURL = (url) => (url.startsWith(`${location.origin}/`) ? url.slice(location.origin.length) : url);

function requestCell({ method, url }, ...notes) {
  return element("td", "subject", element("code", "muted", `${method} `), code(shortURL(url)), ...notes);
}

function showTotals({ total: t }) {
  const tiles = {
    "hit-rate": [percent(hitRate(t)), plural(t.misses, "miss", "misses")],
    "shadow-rate": [percent(shadowRate(t)), `of ${plural(t.shadowHits + t.shadowMisses, "read", "reads")}`],
    "wrong-hits": [count(t.wrongHits), `of ${count(t.verified)} compared`],
    "reads": [count(served(t) + t.misses + t.bypasses), plural(t.bypasses, "bypass", "bypasses")],
    "entry-count": [count(t.entries), `${size(t.bytes)}, ${count(t.evictions)} evicted`],
    "invalidations": [count(t.invalidations), "by writes and calls"],
    "refreshes": [count(t.refreshes), `${count(t.refreshFailures)} failed`],
    "store-errors": [count(t.storeErrors), "since the start"],
  };
  for (const [id, [value, note]] of Object.entries(tiles)) {
    byID(id).textContent = value;
    byID(`${id}-note`).textContent = note;
  }
  byID("store-errors").classList.toggle("bad", t.storeErrors > 0);
  byID("wrong-hits").classList.toggle("bad", t.wrongHits > 0);
  byID("shadow-tile").hidden = t.shadowHits + t.shadowMisses === 0;
  byID("wrong-tile").hidden = t.verified === 0;
}

const findingTones = { "wrong-caller": "bad", "outdated": "bad", "unshared": "warn" };

// A line of advice that begins with a tab is code.
const adviceLine = (line) => (line.startsWith("\t") ? element("code", "paste", line.slice(1)) : element("p", "", line));

function showFindings({ findings, total }) {
  byID("no-findings").textContent =
    total.verified > 0 ? "Nothing has been found." : "Nothing has been found. Shadow or Verify would compare hits with the handler's answers.";
  fillTable("findings", findings, (f) => `${f.kind} ${f.route}`, (f) => [
    tightCell(badge(f.kind, findingTones[f.kind])),
    routeCell(f.route),
    cell(list((f.fields ?? []).map(code)), f.writes ? element("small", "", `after ${f.writes.join(", ")}`) : ""),
    cell(...f.advice.split("\n").map(adviceLine)),
    element("td", "number", count(f.count), element("small", "", clock(f.last))),
  ]);
}

function rateCell(counts) {
  const shadowed = Number.isNaN(hitRate(counts));
  const share = shadowed ? shadowRate(counts) : hitRate(counts);
  if (Number.isNaN(share)) return cell(muted("–"));
  const filled = element("span");
  filled.style.width = percent(share);
  return tightCell(element("span", "bar", filled), percent(share), " ", shadowed ? badge("would be") : "");
}

function showRoutes({ routes, bypasses }) {
  fillTable("routes", routes, (r) => r.route, (r) => [
    routeCell(r.route),
    rateCell(r),
    ...[r.hits, r.staleHits, r.collapsed, r.misses, r.bypasses, r.invalidations, r.entries].map((n) => numberCell(count(n))),
    numberCell(r.bytes ? size(r.bytes) : "0"),
  ]);
  fillTable("bypasses", bypasses, (b) => `${b.route} ${b.reason}`, (b) => [
    routeCell(b.route),
    cell(badge(b.reason, "warn"), " ", b.explanation),
    numberCell(count(b.count)),
  ]);
}

function showResources({ resources }) {
  fillTable("resources", resources, (r) => r.name, (r) => [
    cell(element("strong", "", r.name), r.maxEntries ? element("small", "", `at most ${count(r.maxEntries)}`) : ""),
    cell(list((r.paths ?? []).map(code))),
    cell(list((r.related ?? []).map((name) => badge(name, "accent")))),
    cell(list(resources.filter((other) => other.related?.includes(r.name)).map((other) => badge(other.name)))),
    actionCell("Invalidate", { invalidate: r.name }),
  ]);
}

function showFlights({ flights }) {
  fillTable("flights", flights, (f) => f.id, (f) => [
    requestCell(f, " ", f.refresh ? badge("refresh", "accent") : ""),
    numberCell(duration(f.age)),
    numberCell(count(f.waiters)),
    actionCell("Cancel", { cancel: f.id }),
  ]);
}

const eventTones = { "stored": "good", "updated": "accent", "invalidated": "warn", "refresh-failed": "bad", "lost": "bad" };

function eventSubject(e) {
  if (e.kind === "lost") return muted("some events were missed");
  if (e.all) return muted("everything");
  return code(e.url ? shortURL(e.url) : (e.names ?? []).join(", "));
}

function showEvents({ events = [] }) {
  fillTable("events", events.toReversed(), (e) => e.id, (e) => [
    tightCell(muted(clock(e.time))),
    tightCell(badge(e.kind, eventTones[e.kind])),
    cell(eventSubject(e)),
  ]);
}

function showEntries({ entries, total, page, pages }) {
  byID("entries-summary").textContent =
    `${plural(total, "entry", "entries")}, page ${count(page)} of ${count(pages)}, as of ${clock(Date.now())}`;
  byID("previous").disabled = page === 1;
  byID("next").disabled = page === pages;
  fillTable("entries", entries, (_, i) => i, (e) => [
    requestCell(e, ...(e.variant ?? []).map((line) => clipped("small", "", line))),
    cell(String(e.status)),
    cell(list((e.tags ?? []).map((tag) => badge(tag)))),
    tightCell(e.fresh ? badge("fresh", "good") : badge("stale", "warn"), " ", e.personal ? badge("personal", "accent") : ""),
    numberCell(duration(e.age)),
    numberCell(e.forever ? "forever" : duration(e.ttl)),
    numberCell(size(e.bytes)),
    actionCell("Invalidate path", { invalidate: e.path }),
  ]);
}
