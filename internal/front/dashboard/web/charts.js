// Charts of the ring's traffic.

import { card, h, note, select, svg, swatch, update } from './dom.js';
import { colourOf } from './ring.js';
import { duration, number, size } from './words.js';

const [blue, amber, , , red] = [0, 1, 2, 3, 4].map(colourOf);
const charts = [
  { title: 'Throughput', format: (n) => `${size(n)}/s`, base: 1024, series: [['In', 'bytes_in', blue], ['Out', 'bytes_out', amber]] },
  { title: 'Requests', format: (n) => `${number(n)}/s`, base: 1000, series: [['Writes', 'writes', blue], ['Reads', 'reads', amber], ['Failed', 'failures', red]] },
  // A period without requests has no latency, rather than one of zero.
  { title: 'Latency', format: duration, base: 1000, gaps: true, series: [['Median', 'median_ns', blue], ['99th percentile', 'p99_ns', amber]] },
];

// ceiling is a round number at or above a value, in units that are powers of base.
function ceiling(value, base) {
  const unit = base ** Math.floor(Math.log(value) / Math.log(base));
  return unit * [1, 2, 4, 6, 10, 20, 40, 60, 100, 200, 400, 600, base].find((step) => step * unit >= value);
}

function chart({ title, format, base, gaps, series }, periods, seconds) {
  const last = periods.at(-1);
  const peak = Math.max(0, ...periods.flatMap((period) => series.map(([, key]) => period[key])));
  const top = ceiling(peak || (gaps ? 1e6 : base === 1024 ? base : 1), base);
  const at = (period, key) => `${(100 - 100 * (last.began - period.began) / seconds).toFixed(2)},${(100 - 100 * period[key] / top).toFixed(2)}`;
  const drawn = (period, key) => period && (!gaps || period[key] > 0);
  const line = (key) => periods.map((period, i) =>
    (!drawn(period, key) ? '' : drawn(periods[i - 1], key) ? `L${at(period, key)}` : `M${at(period, key)}h0`)).join('');
  const clock = (time) => new Date(1000 * time).toLocaleTimeString(undefined, { timeStyle: 'short' });
  return h('figure', {},
    h('figcaption', {}, h('h3', {}, title), h('div', { class: 'series' }, series.map(([label, key, colour]) =>
      h('span', {}, swatch(colour), `${label} `, h('b', {}, drawn(last, key) ? format(last[key]) : '–'))))),
    h('div', { class: 'plot' },
      h('div', { class: 'axis y' }, [format(top), format(top / 2), '0'].map((text) => h('span', {}, text))),
      svg('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img', 'aria-label': `${title}, at most ${format(peak)}` },
        svg('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }),
        series.toReversed().map(([, key, colour]) => svg('path', { class: 'line', '--colour': colour, d: line(key) }))),
      h('div', { class: 'axis x' }, h('span', {}, clock(last.began - seconds)), h('span', {}, clock(last.began)))));
}

// trafficCard returns the card, and the function that gives it its periods.
export function trafficCard() {
  let periods = [];
  const body = h('div', { class: 'charts' });
  const span = select('span', [[300, 'Last 5 minutes'], [3600, 'Last hour']], 300, { 'aria-label': 'Time shown', onchange: () => draw() });
  function draw() {
    const shown = periods.filter((period) => period.began >= periods.at(-1).began - span.value);
    update(body, shown.length ? charts.map((kind) => chart(kind, shown, +span.value)) : note('The first figures come within ten seconds.'));
  }
  return [card(null, h('div', { class: 'heading' }, h('h2', {}, 'Traffic'), span), body), (latest) => {
    periods = latest;
    draw();
  }];
}
