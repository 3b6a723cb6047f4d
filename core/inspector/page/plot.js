
// The plot: hit rate as a line, over reads per second as bars.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// roundUp returns a top for an axis, whose half is a whole number too.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 2)));
  return [2, 4, 6, 8, 10].map((n) => n * power).find((top) => top >= value);
}

function drawPlot({ samples = [], sampleSeconds, now }) {
  const plot = byID("plot");
  const { width, height } = plot.getBoundingClientRect();
  const [left, right, top, bottom] = [52, width - 60, 10, height - 28];
  const step = sampleSeconds * 1000;
  const end = samples.at(-1)?.end ?? now;
  const span = Math.max(60_000, samples.length * step);
  const x = (time) => right - ((end - time) / span) * (right - left);
  const y = (share) => bottom - share * (bottom - top);
  const perSecond = (s) => (s.served + s.missed) / sampleSeconds;
  const most = roundUp(Math.max(0, ...samples.map(perSecond)));
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

  const parts = [];
  for (const share of [0, 0.5, 1]) {
    parts.push(
      shape("line", { class: "grid", x1: left, x2: right, y1: y(share), y2: y(share) }),
      label(left - 8, y(share) + 4, "end", `${share * 100}%`),
      label(right + 8, y(share) + 4, "start", count(share * most)),
    );
  }
  const ticks = width < 600 ? 2 : 6;
  for (let i = 0; i <= ticks; i++) {
    const time = end - (span * i) / ticks;
    parts.push(label(x(time), bottom + 18, "middle", clock(time)));
  }

  let line = "";
  let joined = false; // an interval with no reads has no hit rate, and leaves a gap
  for (const s of samples) {
    const reads = s.served + s.missed;
    if (reads > 0) {
      const [from, to, level] = [x(s.end - step), x(s.end), y(perSecond(s) / most)];
      const tip = shape("title", {}, `${clock(s.end)}: ${percent(s.served / reads)} of ${plural(reads, "read", "reads")}`);
      parts.push(shape("rect", { class: "volume", x: from, width: (to - from) * 0.85, y: level, height: bottom - level }, tip));
      line += joined ? `L${(from + to) / 2} ${y(s.served / reads)}` : `M${from} ${y(s.served / reads)}H${(from + to) / 2}`;
    }
    joined = reads > 0;
  }
  if (!line) parts.push(label(width / 2, y(0.75) + 4, "middle", "No hits or misses in this time."));
  plot.replaceChildren(...parts, shape("path", { class: "rate", d: line }));
}
