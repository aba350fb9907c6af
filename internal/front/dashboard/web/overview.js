// The first page: whether the data is safe, and what the ring is doing.

import { get, link } from './api.js';
import { isSilent, ownNode } from './banner.js';
import { noBuckets } from './buckets.js';
import { trafficCard } from './charts.js';
import { badge, card, h, heading, meter, nameOf, note, sentence, update } from './dom.js';
import { feedList } from './feeds.js';
import { ringCard } from './ring.js';
import { firstSteps } from './start.js';
import { counted, duration, health, number, percent, size, sum, survival, troubles } from './words.js';

// A verdict stands for the pause until the next status, and the time in which a slow link brings that.
const [statusPause, verdictLife] = [2000, 5500];

const workNames = { cover: 'Checking its copies', handover: 'Handover', heal: 'Repair', recode: 'Changing redundancy', scrub: 'Checking for damage', compact: 'Compacting' };
const phases = { copying: 'Step 1 of 2: the new holders are copying.', joint: 'Step 2 of 2: the new holders fetch the last changes.' };

function verdict(status) {
  const { tone, headline, details } = health(status);
  const { nodes, buckets } = status;
  const used = sum(nodes, (node) => node.used);
  const figure = (label, value) => h('div', {}, h('dt', {}, label), h('dd', {}, value));
  return h('section', { class: `card verdict ${tone}` },
    h('span', { class: 'sign', 'aria-hidden': 'true' }, { good: '✓', busy: '→' }[tone] ?? '!'),
    h('div', { class: 'words' }, h('h1', {}, headline), h('p', {}, details)),
    h('dl', {},
      figure('Nodes up', `${sum(nodes, (node) => node.up)} of ${nodes.length}`),
      figure('Objects', number(sum(buckets, (bucket) => bucket.objects))),
      figure('On disk', size(used)),
      figure('Free', size(sum(nodes, (node) => node.free)))));
}

// unknown takes the verdict's place while the figures behind it cannot be renewed.
const unknown = () => h('section', { class: 'card verdict' }, h('span', { class: 'sign', 'aria-hidden': 'true' }, '?'),
  h('div', { class: 'words' }, h('h1', {}, 'The ring’s health is not known'),
    h('p', {}, isSilent() ? [nameOf(ownNode() ?? 'This node'), ' does not answer. The other nodes may be serving as usual.'] : 'Waiting for the nodes’ figures.')));

function bucketList({ buckets }) {
  if (!buckets.length) return note('There are none yet.');
  return h('ul', { class: 'list' }, buckets.toSorted((a, b) => a.survives.nodes - b.survives.nodes).map((bucket) => h('li', {},
    h('div', {}, h('a', { href: link('objects', { bucket: bucket.name }) }, bucket.name), h('small', {}, `${counted(bucket.objects, 'object')}, ${size(bucket.size)}${bucket.room === undefined ? '' : `, room for ${size(bucket.room)} more`}`)),
    badge(...survival(bucket.survives)))));
}

function pass(node, { kind, done, total, bytes, left_ns: left }) {
  const title = workNames[kind] ?? 'Freeing space';
  const part = total ? Math.min(1, done / total) : 0;
  const figures = [total ? percent(part) : 'starting', bytes && `${size(bytes)} so far`, left && `about ${duration(Math.max(left, 1e9))} left`];
  return h('li', {}, h('div', {}, `${title} on `, nameOf(node.name), h('small', {}, figures.filter(Boolean).join(', ')), meter(part, `${title} on ${node.name}`)));
}

function workList({ nodes, phase, waits }) {
  const line = (node, text) => h('li', {}, h('div', {}, h('a', { href: link('nodes', { node: node.peer_id }) }, nameOf(node.name)), ` ${text}`));
  const items = nodes.flatMap((node) => [
    node.state !== 'member' && line(node, `is ${node.state === 'removing' ? 'being removed' : node.state}.`),
    node.trouble && line(node, `has a store that ${troubles[node.trouble.kind]}: ${node.trouble.remedy}.`),
    node.remedy && line(node, `is down: ${node.remedy}.`),
    node.missed > 0 && line(node, `has missed writes in ${counted(node.missed, 'sector')}, and ${node.up ? 'is catching up' : 'catches up when it is back'}.`),
    ...node.work.map((work) => pass(node, work)),
  ]).filter(Boolean);
  items.unshift(...waits.map((wait) => h('li', {}, h('div', {}, `Waiting for ${wait.for}.`, h('small', {}, sentence(wait.remedy))))));
  if (phases[phase]) items.unshift(h('li', {}, phases[phase]));
  return items.length ? h('ul', { class: 'list' }, items) : note('Nothing is being moved or repaired.');
}

export function overview({ view, query, watch, reloading }) {
  const [ring, drawRing] = ringCard(view, query, watch);
  if (!view.key.admin) {
    watch(5000, async () => drawRing(await get('view')));
    return [heading('Overview'), !Object.keys(view.key.rights).length && noBuckets(view.key, reloading), ring, note('Health, nodes and traffic need an administrator’s key.')];
  }
  const [traffic, drawTraffic] = trafficCard();
  const [start, drawStart] = firstSteps(reloading);
  const [top, buckets, work, feeds] = [h('div', { id: 'health' }), h('div'), h('div', { id: 'work' }), h('div', { id: 'feeds' })];
  const feedsCard = card('Replication and notifications', feeds);
  feedsCard.hidden = true;
  let known = null, heard = performance.now();
  function drawVerdict() {
    if (isSilent() || performance.now() - heard > verdictLife) update(top, unknown());
    else update(top, known && verdict(known));
  }
  watch(200, async () => drawVerdict());
  watch(statusPause, async () => {
    const status = await get('status').catch((error) => {
      heard = -Infinity;
      throw error;
    });
    [known, heard] = [status, performance.now()];
    drawVerdict();
    drawStart(status);
    update(buckets, bucketList(status));
    update(work, workList(status));
    feedsCard.hidden = !status.feeds.length;
    update(feeds, feedList(status.feeds));
    drawRing(status);
  });
  watch(5000, async () => drawTraffic(await get('traffic')));
  return [top, start, h('div', { class: 'columns' }, ring, h('div', { class: 'stack' }, card('Buckets', buckets), feedsCard, card('Handover and repair', work))), traffic];
}
