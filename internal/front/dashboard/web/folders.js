// Makes folders, and moves and deletes objects and folders, one or many.

import { change, changing, get } from './api.js';
import { ask, confirmed, field, fill, h, input, nameOf, note, notify, problem, select } from './dom.js';
import { changed, job } from './jobs.js';
import { changeAtLength, request } from './transfer.js';
import { counted, number, size } from './words.js';

const objectsAtOnce = 3, namesShown = 3;

export const folderOf = (name) => name.slice(0, name.lastIndexOf('/') + 1);
export const parentOf = (name) => folderOf(name.replace(/\/$/, ''));

// typedName is a name as people type a path: with no spaces around it, and no slash before it.
function typedName(text, folder) {
  const name = text.trim().replace(/^\/+/, '');
  if (name.split('/').some((part, i, parts) => part === '.' || part === '..' || !part && i < parts.length - 1)) {
    throw new Error('no part of a name between slashes can be empty, “.” or “..”');
  }
  return folder && name ? name.replace(/\/?$/, '/') : name;
}

export const createFolder = (bucket, parent) => ask('New folder', field('Name', input('folder', { required: true })), {
  action: 'Create',
  submit: async ({ folder }) => {
    const name = parent + typedName(folder, true);
    if (name === parent) throw new Error('give the folder a name');
    await changing(() => request('PUT', 'object', { bucket, name, absent: true })).catch((error) => {
      throw error.status === 412 ? new Error('that folder exists already') : error;
    }).finally(() => changed(bucket, name));
    confirmed('Created the folder ', nameOf(name), '.');
  },
});

// askAfterCounting is a dialog whose action is offered once count has found something to do.
// What count returns goes to submit.
export async function askAfterCounting(title, content, { count, submit, recountOn, ...options }) {
  const status = h('div', { class: 'stack count', role: 'status' });
  let counting, found;
  const asked = ask(title, [content, status], { ...options, submit: () => submit(found) });
  const action = status.closest('form').querySelector('.buttons > :last-child');
  async function recount() {
    counting?.abort();
    const { signal } = counting = new AbortController();
    const show = (...children) => signal.aborted || fill(status, children);
    action.disabled = true;
    show();
    const result = await Promise.resolve(count(signal, show)).catch((error) => void show(problem(error)));
    if (!signal.aborted) [found, action.disabled] = [result, !result];
  }
  recountOn?.addEventListener('input', recount);
  recount();
  return asked.finally(() => counting.abort());
}

// measure gives each folder the newest of the revisions in it, which bounds what is deleted.
async function measure(bucket, entries, signal, show) {
  const total = { objects: 0, size: 0, entries: entries.map((entry) => ({ ...entry })) };
  for (const entry of total.entries) {
    if (!entry.prefix) [total.objects, total.size] = [total.objects + 1, total.size + entry.size];
    for (let start = ''; entry.prefix && start != null && !signal.aborted;) {
      show(note(`Counting… ${counted(total.objects, 'object')} so far.`));
      const step = await get('folder', { bucket, prefix: entry.name, start });
      [total.objects, total.size, start] = [total.objects + step.objects, total.size + step.size, step.next];
      if (step.newest > (entry.newest ?? '')) entry.newest = step.newest;
    }
  }
  show(h('p', {}, total.objects ? ['That is ', h('b', {}, counted(total.objects, 'object')), `, with ${size(total.size)}.`] : 'Nothing is there any more.'));
  return total.objects ? total : null;
}

const namesOf = (entries) => h('ul', { class: 'chosen' }, entries.slice(0, namesShown).map((entry) => h('li', {}, nameOf(entry.name))),
  entries.length > namesShown && h('li', {}, `and ${number(entries.length - namesShown)} more`));

// takeAll goes through objects and folders, and counts what it does in the tally. It ends
// early if the ring does not answer.
async function takeAll(entries, { object, folder }, tally, signal, stepped) {
  const leave = (left, first, trouble) => Object.assign(tally, { left: tally.left + left }, !tally.first && left && { first, trouble });
  const objects = entries.filter((entry) => !entry.prefix);
  while (objects.length && !signal.aborted) {
    const some = objects.splice(0, objectsAtOnce);
    const outcomes = await Promise.allSettled(some.map(object));
    outcomes.forEach(({ reason }, i) => (reason ? leave(1, some[i].name, reason.message) : tally.done++));
    const fatal = outcomes.find(({ reason }) => reason?.inDoubt || reason?.status === 401);
    if (fatal) throw fatal.reason;
    stepped();
  }
  for (const entry of entries.filter(({ prefix, newest }) => prefix && newest)) {
    for (let start = ''; start != null && !signal.aborted;) {
      const step = await folder(entry, start);
      tally.done += step.done;
      if (step.stuck) throw new Error(step.trouble);
      leave(step.left, step.first, step.trouble);
      start = step.next;
      stepped();
    }
  }
}

// takeAndReport reports how far the work came, also if it was stopped.
async function takeAndReport([doing, did], bucket, total, ways) {
  const tally = { done: 0, left: 0 };
  let stopped;
  const error = await job(`${doing} ${counted(total.objects, 'object')}`, async (signal, show) => {
    const stepped = () => {
      show(`${number(tally.done)} done. Keep this tab open.`, (tally.done + tally.left) / total.objects);
      changed(bucket);
    };
    stepped();
    await takeAll(total.entries, ways, tally, signal, stepped);
    stopped = signal.aborted && tally.done + tally.left < total.objects;
  }).catch((failure) => failure);
  changed(bucket);
  if (!error && !stopped && !tally.left) return confirmed(`${did} ${counted(tally.done, 'object')}.`);
  notify(h('p', {}, `${did} ${number(tally.done)} of ${counted(Math.max(total.objects, tally.done + tally.left), 'object')}${error || stopped ? ', and then stopped. Do it again for the rest' : ''}.`),
    error ? problem(error) : tally.left > 0 && h('p', { class: 'problem', role: 'alert' },
      tally.left === 1 ? 'One was left alone, ' : `${number(tally.left)} were left alone. The first is `, nameOf(tally.first), `: ${tally.trouble}.`)).classList.toggle('told', !error);
}

function fateOf({ history, trash }) {
  if (history) return 'The bucket’s history keeps what is deleted, within its limits. “Show deleted” lists it.';
  return trash ? 'What is deleted goes to the file system’s trash.' : 'This cannot be undone: the bucket keeps no history.';
}

const deleteObject = (bucket, { name, revision }) => change('DELETE', 'object', { bucket, name, revision }).catch((error) => {
  if (error.status === 412 || error.status === 404) error.message = 'someone else has changed or deleted it meanwhile';
  throw error;
});

const isOneObject = (entries) => entries.length === 1 && !entries[0].prefix;

// remove deletes only the revisions that the user has seen, or been given the number of.
export function remove({ bucket, kind }, entries) {
  const [content, options] = [[namesOf(entries), note(fateOf(kind))], { action: 'Delete', tone: 'danger' }];
  if (isOneObject(entries)) {
    const entry = { ...entries[0] };
    return ask('Delete this object?', content, { ...options, submit: async () => {
      await deleteObject(bucket, entry).finally(() => changed(bucket));
      confirmed('Deleted ', nameOf(entry.name), '.');
    } });
  }
  return askAfterCounting(entries.length === 1 ? 'Delete this folder?' : `Delete ${number(entries.length)} items?`, content, {
    ...options, count: (signal, show) => measure(bucket, entries, signal, show),
    submit: (total) => void takeAndReport(['Deleting', 'Deleted'], bucket, total, {
      object: (entry) => deleteObject(bucket, entry),
      folder: ({ name, newest }, start) => changeAtLength('DELETE', 'folder', { bucket, prefix: name, newest, start }),
    }),
  });
}

// move renames one entry, or moves several into a folder. Nothing moves into or out of a file system.
export function move({ bucket, kind, kinds }, entries) {
  const [only, parent] = [entries.length === 1 && entries[0], parentOf(entries[0].name)];
  const buckets = kind.filesystem ? [] : Object.keys(kinds).filter((name) => !kinds[name].filesystem);
  const toBucket = select('to_bucket', buckets.map((name) => [name, name]), bucket);
  const typed = input('to', { value: only ? only.name : parent, required: Boolean(only) });
  const content = [
    namesOf(entries), buckets.length > 1 && field('Bucket', toBucket),
    only ? field('New name', typed, `The whole name, with its folders.${only.prefix ? '' : ' End with / to keep the file’s own name.'}`) : field('Folder', typed, 'Leave it empty for the top of the bucket.'),
    note(`Nothing is replaced.${kind.history ? ' Earlier revisions stay under the old name.' : ''}`),
  ];
  function targetOf(entry) {
    const name = typedName(typed.value, !only || only.prefix);
    const to = only && (only.prefix || name && !name.endsWith('/')) ? name : name + entry.name.slice(parentOf(entry.name).length);
    const target = { to_bucket: toBucket.value || bucket, to };
    if (target.to_bucket === bucket && to === entry.name) throw new Error('it is there already: give another name or folder');
    if (target.to_bucket === bucket && entry.prefix && (to.startsWith(entry.name) || entry.name.startsWith(to))) {
      throw new Error('a folder cannot move into itself, or take the name of a folder that it is in');
    }
    return target;
  }
  const moveObject = (entry, target) => changeAtLength('POST', 'move', { bucket, name: entry.name, ...target }).finally(() => changed(target.to_bucket, target.to));
  if (isOneObject(entries)) {
    return ask('Move or rename', content, { action: 'Move', submit: async () => {
      const target = targetOf(only);
      await moveObject(only, target).finally(() => changed(bucket));
      confirmed('Moved to ', nameOf(`${target.to_bucket}/${target.to}`), '.');
    } });
  }
  return askAfterCounting(only ? 'Move or rename' : `Move ${number(entries.length)} items`, content, {
    action: 'Move', count: (signal, show) => measure(bucket, entries, signal, show),
    submit: (total) => {
      const targets = new Map(total.entries.map((entry) => [entry, targetOf(entry)]));
      takeAndReport(['Moving', 'Moved'], bucket, total, {
        object: (entry) => moveObject(entry, targets.get(entry)),
        folder: (entry, start) => changeAtLength('POST', 'folder-move', { bucket, prefix: entry.name, start, ...targets.get(entry) })
          .finally(() => changed(targets.get(entry).to_bucket, targets.get(entry).to)),
      });
    },
  });
}
