
// Requests to the server, and what the controls do.

const pollPause = 1000;
const searchPause = 250;
const noticeTime = 5000;
const requestTimeout = 30_000;

// ask sends a request to the page's own URL, whose query it keeps in case Authorize reads that.
async function ask(query, form) {
  const url = new URL(location.origin + location.pathname + location.search);
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
  const response = await fetch(url, {
    method: form ? "POST" : "GET",
    body: form && new URLSearchParams(form),
    redirect: "error", // to a login page, which must not pass for success
    signal: AbortSignal.timeout(requestTimeout),
  });
  if (response.ok) return form ? undefined : response.json();
  const plain = response.headers.get("Content-Type")?.startsWith("text/plain");
  throw new Error((plain && (await response.text()).trim().slice(0, 200)) || `status ${response.status}`);
}

// newest wraps a loader, so that a slow answer cannot replace a later one.
function newest(load, show, fail) {
  let started = 0;
  return async (...args) => {
    const mine = ++started;
    try {
      const answer = await load(...args);
      if (mine === started) show(answer);
    } catch (error) {
      if (mine === started) fail(error);
    }
  };
}

function showConnection(text, tone) {
  const node = byID("connection");
  if (node.textContent !== text) Object.assign(node, { textContent: text, className: `badge ${tone}` });
}

let paused = false;
let listedNothing = false; // the last listing found the cache empty
const loadOverview = newest(
  () => ask({ inspect: "overview" }),
  (overview) => {
    for (const show of [showTotals, showFindings, drawPlot, showRoutes, showResources, showFlights]) show(overview);
    if (!paused) showEvents(overview);
    showConnection("live", "good");
    if (listedNothing && overview.total.entries > 0) loadEntries(1);
  },
  (error) => showConnection(`not updating: ${error.message}`, "bad"),
);

// Listing reads the whole store, so it is not repeated once there is something to show.
let entriesPage = 1;
const loadEntries = newest(
  (page) => {
    listedNothing = false;
    return ask({ inspect: "entries", search: byID("search").value, page });
  },
  (answer) => {
    entriesPage = answer.page;
    listedNothing = answer.total === 0 && !byID("search").value;
    showEntries(answer);
  },
  (error) => (byID("entries-summary").textContent = `Not loaded: ${error.message}`),
);

let noticeTimer;
function notify(text, tone = "") {
  Object.assign(byID("notice"), { textContent: text, className: tone });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (byID("notice").textContent = ""), noticeTime);
}

async function act(action, form, done) {
  try {
    await ask({ inspect: action }, form);
    notify(done);
  } catch (error) {
    notify(`Could not ${action}: ${error.message}`, "bad");
  }
  await Promise.all([loadOverview(), action !== "cancel" && loadEntries(entriesPage)]);
}

const invalidate = (name) => act("invalidate", { name }, `Invalidated ${name}`);

function on(id, type, listener) {
  byID(id).addEventListener(type, (event) => {
    if (type === "submit") event.preventDefault();
    listener();
  });
}

let searchTimer;
on("search", "input", () => {
  clearTimeout(searchTimer);
  searchTimer = setTimeout(loadEntries, searchPause, 1);
});
on("search-form", "submit", () => loadEntries(entriesPage));
on("previous", "click", () => loadEntries(entriesPage - 1));
on("next", "click", () => loadEntries(entriesPage + 1));
on("invalidate-form", "submit", () => invalidate(byID("invalidate-name").value.trim()));
on("clear", "click", () => byID("clear-dialog").showModal());
on("clear-keep", "click", () => byID("clear-dialog").close());
on("clear-confirm", "click", () => {
  byID("clear-dialog").close();
  act("clear", {}, "Cleared the cache");
});
on("pause", "click", () => {
  paused = !paused;
  byID("pause").textContent = paused ? "Resume" : "Pause";
});
document.addEventListener("click", ({ target: { dataset } }) => {
  if (dataset?.invalidate) invalidate(dataset.invalidate);
  if (dataset?.cancel) act("cancel", { id: dataset.cancel }, "Cancelled the request");
});

async function poll() {
  await loadOverview();
  do await new Promise((resolve) => setTimeout(resolve, pollPause));
  while (document.hidden);
  poll();
}

loadEntries(1);
poll();
