// Shows an object's revisions, and brings back one of them, or a whole folder as it was.

import { change, get } from './api.js';
import { ask, badge, button, confirmed, facts, field, fill, h, input, nameOf, note, notify, outcomeLine, problem, rowButton, sentence, table } from './dom.js';
import { askAfterCounting } from './folders.js';
import { changed, job } from './jobs.js';
import { download } from './transfer.js';
import { counted, moment, number, size } from './words.js';

const pageRevisions = 50, followEvery = 500;

export async function showHistory(at, writable) {
  const body = h('div', { class: 'revisions', tabindex: -1 });
  async function restore({ revision, modified }, present) {
    try {
      await change('POST', 'restore', { ...at, revision, ...(present.deleted ? { absent: true } : { present: present.revision }) });
      confirmed('Restored ', nameOf(at.name), ` as it was on ${moment(modified)}.`);
    } catch (error) {
      throw error.status === 412 ? new Error('someone else has changed this object meanwhile, so nothing was restored. The list now shows that change') : error;
    } finally {
      changed(at.bucket);
      // The outcome matters more than a list that cannot be renewed, whose buttons would be refused.
      await load().catch(() => {});
    }
  }
  async function load(earlier = []) {
    const page = await get('history', { ...at, limit: pageRevisions + 1, before: earlier.at(-1)?.id });
    const revisions = [...earlier, ...page.slice(0, pageRevisions)];
    const hadFocus = body.contains(document.activeElement);
    fill(body, table(['Written', 'By', 'Size', ''], revisions.map((kept, i) => [
      h('span', { title: `Revision ${kept.revision}` }, moment(kept.modified)), kept.by && nameOf(kept.by), kept.deleted ? badge('warn', 'Deleted') : size(kept.size),
      !kept.deleted && [
        i === 0 ? badge('good', 'Present') : writable && rowButton('Restore', kept.revision, () => restore(kept, revisions[0])),
        rowButton('Download', kept.revision, () => download({ ...at, revision: i === 0 ? null : kept.revision })),
      ],
    ])),
    page.length > pageRevisions && button('Show older', () => load(revisions)),
    revisions.length === 1 && note('No earlier revision is kept. The bucket’s settings say how many are.'));
    if (hadFocus) (earlier.length && body.querySelectorAll('tbody tr')[earlier.length]?.querySelector('button') || body).focus({ preventScroll: true });
  }
  await load();
  await ask('History', [h('p', {}, nameOf(at.name)), outcomeLine(), body], { wide: true });
}

const troubleOf = ({ skipped, trouble }, verb) => skipped > 0 && note(`${counted(skipped, 'object')} ${verb} left alone. The first is `, nameOf(trouble), '.');

async function plan(query, signal, show) {
  const total = { restored: 0, deleted: 0, unchanged: 0, skipped: 0 };
  for (let start = ''; start != null && !signal.aborted;) {
    show(note(`Comparing… ${counted(total.restored + total.deleted + total.unchanged + total.skipped, 'object')} so far.`));
    const step = await get('folder-restore-plan', { ...query, start });
    for (const name of ['restored', 'deleted', 'unchanged', 'skipped']) total[name] += step[name];
    [start, total.trouble] = [step.next, total.trouble ?? step.trouble];
  }
  const changes = total.restored + total.deleted;
  show(changes ? facts([
    ['Brought back', counted(total.restored, 'object')], ['Deleted, since they came later', counted(total.deleted, 'object')], ['Unchanged', counted(total.unchanged, 'object')],
  ]) : h('p', {}, 'Nothing would change.'), troubleOf(total, 'would be'));
  return changes ? { query, changes } : null;
}

// follow watches a task of the ring, which goes on without this tab.
async function follow(task, label, changes) {
  let seen = { restored: 0, deleted: 0 };
  const done = () => `${counted(seen.restored, 'object')} brought back, ${number(seen.deleted)} deleted.`;
  const ending = await job(['Restoring ', nameOf(label)], async (signal, show) => {
    for (; !seen.done && !signal.aborted; changed(task.bucket)) {
      show(`${done()} It goes on if you close this tab.`, (seen.restored + seen.deleted) / changes);
      await new Promise((resolve) => setTimeout(resolve, followEvery));
      seen = await get('folder-restore', task).catch((error) => {
        if (!error.inDoubt) throw error;
        return seen;
      });
    }
    if (!seen.done && signal.reason === 'stopped') await change('DELETE', 'folder-restore', task);
    return seen.done ? 'done' : signal.reason;
  }, { durable: true }).catch((error) => error);
  changed(task.bucket);
  if (ending === 'signed out' || ending.status === 401) return;
  if (ending === 'done' && !seen.skipped) return confirmed('Restored ', nameOf(label), `: ${done()}`);
  notify(h('p', {}, ending === 'done' ? 'Restored most of ' : 'Restored part of ', nameOf(label), `: at least ${done()}`),
    troubleOf(seen, seen.skipped === 1 ? 'was' : 'were'), ending instanceof Error && problem(ending)).classList.add('told');
}

export function restoreFolder({ bucket, kind }, prefix) {
  const time = input('at', { type: 'datetime-local', step: 1, required: true });
  const label = prefix || `${bucket}/`;
  return askAfterCounting('Restore to a time', [
    h('p', {}, 'Makes everything in ', nameOf(label), ' as it was.', kind.history && ' What this replaces or deletes stays in the history, within the bucket’s limits.'),
    !kind.history && h('p', { class: 'warning' }, 'Versioning is suspended, so what this replaces or deletes may be gone for good.'),
    field('Time', time, sentence(`in this browser’s time zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}`)),
  ], {
    action: 'Restore', tone: 'danger', recountOn: time,
    // A list shows whole seconds, and what it dates to that second belongs to it.
    count: (signal, show) => (time.value ? plan({ bucket, prefix, at: new Date(+new Date(time.value) + 999).toISOString() }, signal, show) : null),
    submit: async ({ query, changes }) => {
      const { task } = await change('POST', 'folder-restore', query);
      follow({ bucket, task }, label, changes);
    },
  });
}
