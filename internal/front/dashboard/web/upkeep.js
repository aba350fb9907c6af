// What is wrong with the ring, the scrub, and the upgrade.

import { change, get, newJobID, runJob } from './api.js';
import { ask, badge, button, card, confirmed, fill, h, heading, meter, nameOf, note, problem, sentence, update } from './dom.js';
import { counted, moment, number, percent, size } from './words.js';

const checkNames = { reachability: 'Nodes reach each other', clocks: 'Clocks', disks: 'Disks', versions: 'Releases', policies: 'Buckets’ redundancy' };

function describeCheck({ name, findings }) {
  const title = checkNames[name] ?? name;
  if (!findings.length) return h('li', {}, h('div', {}, title), badge('good', 'Fine'));
  return findings.map(({ problem: harms, message, remedy }) => h('li', {},
    h('div', {}, title), harms ? badge('bad', 'Problem') : badge('warn', 'Warning'), h('p', {}, h('b', {}, sentence(message))), remedy && h('p', {}, sentence(remedy))));
}

function doctorCard() {
  const body = h('div', { id: 'findings', 'aria-live': 'polite' });
  async function examine() {
    fill(body, note('Every node is calling every other…'));
    await get('doctor').then(
      (checks) => fill(body, h('ul', { class: 'list whole' }, checks.map(describeCheck)), note(`Checked at ${moment(Date.now())}.`)), (error) => fill(body, problem(error)));
  }
  const again = button('Check again', examine);
  examine();
  return card(null, h('div', { class: 'heading' }, h('h2', {}, 'Findings'), again), body);
}

// The tab keeps its scrub's ID until that ends, and so hears the outcome even after a reload.
const scrubItem = 'ringstore.scrub.1';
let scrub = null;

async function followScrub(id, first) {
  sessionStorage.setItem(scrubItem, id);
  scrub = { done: 0, total: 0, bytes: 0 };
  try {
    await runJob('scrub', { id }, (state) => { scrub = state; }, { first });
    scrub.ended = Date.now();
  } catch (error) {
    scrub = { finished: true, error };
    // After the next sign-in the tab asks again.
    if (error.status === 401) return void (scrub = null);
  }
  sessionStorage.removeItem(scrubItem);
}

function describeScrub({ finished, error, done, total, checked, bytes, repaired, lost, waiting, reason, absent, ended }) {
  if (error) return problem(error);
  if (!finished) return [h('p', {}, `Checking: ${total ? percent(Math.min(1, done / total)) : 'starting'}, ${size(bytes)} so far.`), meter(total ? Math.min(1, done / total) : 0, 'Scrub')];
  const [tone, verdict] = lost ? ['bad', 'Some damage is beyond repair'] : absent.length || waiting ? ['warn', 'Not everything was checked'] : ['good', 'No damage is left'];
  return [
    h('p', {}, badge(tone, verdict)),
    h('p', {}, `Checked ${counted(checked, 'item')} (${size(bytes)}), and repaired ${number(repaired)}.`, ended && ` Ended at ${moment(ended)}.`),
    lost > 0 && h('p', {}, `${counted(lost, 'damaged item')} could not be repaired. Put the objects again from a backup, or delete them.`),
    absent.length > 0 && h('p', {}, 'No answer from ', nameOf(absent.join(', ')), '.'),
    (waiting > 0 || !!reason) && h('p', {}, waiting > 0 && `${counted(waiting, 'item')} must wait. `, reason && sentence(reason)),
  ];
}

function scrubCard(watch) {
  const body = h('div', { id: 'scrub', class: 'stack' });
  const isRunning = () => !!scrub && !scrub.finished;
  function draw() {
    start.ariaDisabled = isRunning() ? 'true' : null;
    update(body, scrub && describeScrub(scrub));
  }
  const start = button('Start a scrub', () => {
    if (!isRunning()) followScrub(newJobID(), true);
    draw();
  });
  if (!isRunning() && sessionStorage.getItem(scrubItem)) followScrub(sessionStorage.getItem(scrubItem), false);
  watch(250, async () => draw());
  return card(null, h('div', { class: 'heading' }, h('h2', {}, 'Scrub'), start),
    note('Every node reads and checks all that it holds, and replaces what is damaged from the others. It goes on if you leave the page.'), body);
}

const gains = (brings) => h('ul', { class: 'bullets' }, brings.map((gain) => h('li', {}, sentence(gain))));

async function raise({ level, brings }) {
  const raised = await ask(`Upgrade to level ${level + 1}?`, [
    gains(brings), h('p', { class: 'warning' }, 'This cannot be undone: no node can run the older program afterwards. Older clients keep working.'),
  ], { action: 'Upgrade', tone: 'danger', submit: () => change('POST', 'upgrade', { from: level }) });
  if (raised) confirmed(`The ring is at level ${level + 1}.`);
}

function describeUpgrade(plan, reloading) {
  const { level, highest, brings, not_ready: notReady, down } = plan;
  if (level === highest) return note(`The ring is at level ${level}, which is the highest. To get a newer release, replace the program on one node at a time.`);
  return [
    h('p', {}, `The ring is at level ${level}. Level ${level + 1} brings:`), gains(brings),
    notReady.map((name) => h('p', { class: 'warning' }, nameOf(name), down.includes(name) ? ' is down: start it, or remove it.' : ' runs an older program: replace that, and restart the node.')),
    !notReady.length && h('p', {}, button(`Upgrade to level ${level + 1}`, reloading(() => raise(plan)), { class: 'primary' })),
  ];
}

export function upkeep({ watch, reloading }) {
  const upgrade = h('div', { id: 'upgrade', class: 'stack' });
  watch(5000, async () => update(upgrade, describeUpgrade(await get('upgrade'), reloading)));
  return [heading('Upkeep'), h('div', { class: 'columns' }, doctorCard(), h('div', { class: 'stack' }, scrubCard(watch), card('Upgrade', upgrade)))];
}
