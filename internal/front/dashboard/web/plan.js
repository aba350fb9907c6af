// Dialogs that show what a change would move before they make it.

import { change, send } from './api.js';
import { ask, badge, checkbox, fill, h, nameOf, note, problem, sentence, stay, table } from './dom.js';
import { byName, percent, shareMeaning, size, survival } from './words.js';

// makePlan asks what a request would do. One that the ring refuses may be one that it takes by force.
async function makePlan({ method, route, query, body }) {
  const dryRun = (force) => send(method, route, { ...query, dry_run: true, force }, body);
  try {
    return await dryRun(false);
  } catch (refusal) {
    if (refusal.status !== 409) throw refusal;
    return { ...await dryRun(true), refusal: refusal.message };
  }
}

const movesOf = (plan) => byName(plan.moves.map((move) => ({ ...move, name: move.node })))
  .filter((move) => move.gains || move.loses || move.share !== move.next_share);

// gist is what the user agrees to. It leaves out the counts of bytes, which change with every write.
const gist = (plan) => JSON.stringify([plan.refusal?.replace(/[\d.]+ \w*B\b/g, ''), plan.survives, plan.moves.map((move) => [move.node, percent(move.next_share)])]);

function describe(plan, warnings) {
  const rows = movesOf(plan).map((move) => [nameOf(move.name), `${percent(move.share)} → ${percent(move.next_share)}`, size(move.gains), size(move.loses)]);
  return [
    h('h3', {}, 'What would happen'),
    warnings.map((text) => h('p', { class: 'warning' }, text)),
    plan.refusal && [h('p', { class: 'warning' }, sentence(plan.refusal)), checkbox('force', 'Go ahead all the same', { required: true })],
    plan.survives && h('p', {}, 'With all nodes up: ', badge(...survival(plan.survives, ''))),
    rows.length > 0 && [h('div', { class: 'moves' }, table(['Node', 'Share', 'Gains', 'Loses'], rows)), note(shareMeaning, ' Sizes are estimates. The ring serves while the data moves.')],
    !rows.length && !plan.survives && !warnings.length && note('No data would move.'),
  ];
}

// askWithPlan resolves to whether the change was made. Its request turns the form's values into
// the call, with any warnings. A request that is `plain` is shown first only if there is something to show.
export async function askWithPlan(title, content, request, { action, tone, plannedAtOnce = false, first = 'Show what would move' }) {
  const shown = h('div', { class: 'plan', 'aria-live': 'polite' });
  const label = (text) => { shown.closest('form').querySelector('.buttons > :last-child').textContent = text; };
  let seen = null;
  function show(call, plan) {
    fill(shown, seen && problem(new Error('the ring has changed meanwhile, so nothing was done: this is the new plan')), describe(plan, call.warnings ?? []));
    seen = gist(plan);
  }
  async function submit(values) {
    const call = await request(values);
    if (!call) return null;
    const plan = await makePlan(call);
    const isPlain = call.plain && !plan.refusal && !movesOf(plan).length && !call.warnings?.length;
    if (isPlain || seen === gist(plan)) return change(call.method, call.route, { ...call.query, force: !!plan.refusal }, call.body);
    show(call, plan);
    label(action);
    shown.scrollIntoView({ block: 'nearest' });
    return stay;
  }
  function forget() {
    seen = null;
    fill(shown);
    label(first);
  }
  if (plannedAtOnce) {
    const call = await request({});
    show(call, await makePlan(call));
  }
  return ask(title, [h('div', { class: 'stack', oninput: forget }, content), shown], { action: plannedAtOnce ? action : first, tone, submit });
}
