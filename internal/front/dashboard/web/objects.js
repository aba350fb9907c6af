// The page of a bucket's objects: its tools, its list, and what is dropped on it.

import { change, get, link } from './api.js';
import { noBuckets } from './buckets.js';
import { ask, button, card, checkbox, confirmed, field, fill, h, heading, input, nameOf, note, notify, outcomeLine, problem, rowButton, select, table, update } from './dom.js';
import { dropped, picked } from './dropped.js';
import { createFolder, folderOf, move, remove } from './folders.js';
import { restoreFolder } from './history.js';
import { listing } from './listing.js';
import { objectTable, zipFolder } from './objecttable.js';
import { download, downloadZip } from './transfer.js';
import { enqueue } from './uploads.js';
import { counted, moment, number } from './words.js';

const choicesItem = 'ringstore.objects.1';
const searchAfter = 300;

// The order, and whether deleted objects are shown, hold in every folder of this tab.
const choices = { order: 'name', deleted: false, ...JSON.parse(sessionStorage.getItem(choicesItem)) };
const choose = (some) => sessionStorage.setItem(choicesItem, JSON.stringify(Object.assign(choices, some)));

// present is the page of objects that was last built, with what it does on the window's events.
let present;
const shown = () => (present?.element.isConnected ? present : null);

function breadcrumbs(bucket, prefix) {
  const folders = prefix.match(/[^/]*\/|[^/]+/g) ?? [];
  return h('nav', { class: 'crumbs', 'aria-label': 'Folders' }, h('a', { href: link('objects', { bucket }) }, `${bucket}/`),
    folders.map((folder, i) => h('a', { href: link('objects', { bucket, prefix: folders.slice(0, i + 1).join('') }) }, nameOf(folder))));
}

async function showUnfinished({ bucket, prefix }) {
  const body = h('div');
  async function load() {
    const discard = async ({ name, upload }) => {
      await change('DELETE', 'upload', { bucket, name, upload }).finally(load);
      confirmed('Discarded the parts of ', nameOf(name), '.');
    };
    fill(body, table(['Name', 'Begun', ''], (await get('uploads', { bucket, prefix })).map((begun) =>
      [nameOf(begun.name), moment(begun.began), rowButton('Discard', begun.name, () => discard(begun), 'danger')]), 'There are none.'));
  }
  await load();
  await ask('Unfinished uploads', [note('Their parts take space until they are finished or discarded. Some may still be running, here or in another program.'), outcomeLine(), body], { wide: true });
}

// selectionBar has what can be done with the selected entries, and is hidden while there are none.
function selectionBar(place, unselect) {
  const { bucket, prefix, may } = place, folder = folderOf(prefix), count = h('b');
  let entries = [];
  function save() {
    const [first] = entries;
    if (entries.length === 1) return first.prefix ? zipFolder(bucket, first.name) : download({ bucket, name: first.name });
    return downloadZip(bucket, folder, entries.map((entry) => entry.name.slice(folder.length)), folder.split('/').at(-2) || bucket);
  }
  const offer = (text, action, tone) => rowButton(text, 'the selection', action, tone);
  const element = h('div', { class: 'selection', role: 'toolbar', 'aria-label': 'Selection', hidden: true }, count,
    offer('Download', save), may('write') && offer('Move', () => move(place, entries)),
    may('write', 'delete') && offer('Delete', () => remove(place, entries), 'danger'), offer('Clear', unselect));
  return {
    element,
    show(selected) {
      entries = selected;
      if (!entries.length && element.contains(document.activeElement)) document.getElementById('objects').focus({ preventScroll: true });
      element.hidden = !entries.length;
      count.textContent = `${number(entries.length)} selected`;
    },
  };
}

function statusOf({ entries, more, busy, scanned, error }, { bucket, prefix, may }, match) {
  if (busy) return h('p', { class: 'note working' }, scanned ? `${match ? 'Searching' : 'Sorting'}… ${counted(scanned, 'name')} so far.` : 'Loading…');
  if (error) return null;
  if (!match && !entries.length) return note(`Nothing is here.${may('write', 'put') ? ' Drop files or folders on this page to upload them.' : ''}`);
  const found = entries.filter((entry) => !entry.fresh).length;
  if (!match) return note(more ? `The first ${number(found)} items are shown.` : counted(found, 'item'));
  return note(found ? `${more ? 'More than ' : ''}${counted(found, 'name')}` : 'No name', prefix ? ' in this folder' : '', ` ${found > 1 ? 'contain' : 'contains'} “`, nameOf(match), '”. ',
    prefix !== '' && h('a', { href: link('objects', { bucket, find: match }) }, 'Search the whole bucket'));
}

// browser is the card with the list, and the controls that say what is in it.
function browser(place, find) {
  const { bucket, prefix, kind } = place;
  const [trouble, status] = [h('div', { class: 'stack' }), h('div', { role: 'status' })];
  const search = input('find', { type: 'search', value: find, placeholder: 'Search by name', 'aria-label': 'Search by name' });
  const bar = selectionBar(place, () => rows.unselect());
  const rows = objectTable(place, { selected: bar.show, sortBy });
  const more = button('Show more', async () => {
    const before = rows.element.tBodies[0].rows.length;
    await list.more();
    if (document.activeElement === more || more.hidden) rows.element.tBodies[0].rows[before]?.querySelector('a, button').focus({ preventScroll: true });
  }, { hidden: true });
  const body = h('div', { id: 'objects', tabindex: -1 }, trouble, rows.element, h('div', { class: 'foot' }, status, more));
  let match, typing;
  const list = listing((state) => {
    rows.show(state.entries, choices.order);
    rows.element.classList.toggle('stale', Boolean(state.busy && !state.extending && (!state.scanned || choices.order !== 'name')));
    update(trouble, state.error && [problem(state.error), button('Try again', open)]);
    update(status, statusOf(state, place, match));
    more.hidden = !state.more;
  });

  function open() {
    clearTimeout(typing);
    match = search.value.trim();
    return list.open({ bucket, prefix, match: match || null, order: choices.order, deleted: choices.deleted && kind.past === true });
  }

  // The largest and the newest are what people look for, so they come first.
  function sortBy(key) {
    const [first, second] = key === 'name' ? [key, `-${key}`] : [`-${key}`, key];
    choose({ order: choices.order === first ? second : first });
    open();
  }

  search.addEventListener('input', () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      if (!search.isConnected) return;
      history.replaceState(null, '', link('objects', { bucket, prefix: prefix || null, find: search.value.trim() || null }));
      open();
    }, searchAfter);
  });
  const deleted = kind.past && checkbox('deleted', 'Show deleted', { checked: choices.deleted, onchange: (event) => {
    choose({ deleted: event.target.checked });
    open();
  } });
  open();
  return { list, element: card(null, h('div', { class: 'heading' }, breadcrumbs(bucket, prefix), h('div', { class: 'finding' }, search, deleted)), folderTools(place), body, bar.element) };
}

function folderTools(place) {
  const { bucket, prefix, kind, may } = place, folder = folderOf(prefix);
  const offer = (text, action) => button(text, action, { class: 'quiet' });
  const goTo = () => ask('Go to a folder or name', field('Names that begin with', input('prefix', { value: prefix }), 'End with / for a folder.'), {
    action: 'Go', submit: (values) => { location.hash = link('objects', { bucket, ...values }); },
  });
  return h('div', { class: 'object-tools' }, offer('Go to…', goTo), prefix === folder && [
    offer('Download as a zip', () => zipFolder(bucket, folder)),
    kind.past && may('write') && offer('Restore to a time…', () => restoreFolder(place, folder)),
    may('write', 'put') && offer('Unfinished uploads', () => showUnfinished(place)),
  ]);
}

function uploadTools(bucket, folder) {
  const picker = (attributes) => h('input', { type: 'file', hidden: true, ...attributes, onchange: ({ target }) => {
    enqueue(bucket, folder, picked(target));
    target.value = '';
  } });
  const [files, folders] = [picker({ multiple: true }), picker({ webkitdirectory: true })];
  return [files, folders, button('New folder', () => createFolder(bucket, folder)),
    button('Upload a folder', () => folders.click()), button('Upload files', () => files.click(), { class: 'primary' })];
}

async function uploadDropped(transfer, bucket, folder) {
  const { files, unreadable } = await dropped(transfer);
  enqueue(bucket, folder, files);
  if (unreadable.length) notify(h('p', { class: 'problem', role: 'alert' }, `${counted(unreadable.length, 'item')} could not be read, and will not be uploaded. The first is `, nameOf(unreadable[0]), '.'));
}

export async function objects({ view, query, reloading }) {
  const names = Object.keys(view.key.rights);
  if (!names.length) return [heading('Objects'), noBuckets(view.key, reloading)];
  const [bucket, prefix] = [query.get('bucket') ?? names[0], query.get('prefix') ?? ''];
  // The address may name a bucket that is gone, and the list must not pass it off as another.
  if (!names.includes(bucket)) names.unshift(bucket);
  // Only the node can tell what a policy allows, so a key that has one is offered everything.
  const may = (...rights) => view.key.has_policy || rights.some((right) => String(view.key.rights[bucket]).includes(right));
  const [address, kinds] = [location.hash, await get('bucket-kinds')];
  if (address !== location.hash) return [];
  const [folder, writable] = [folderOf(prefix), may('write', 'put')];
  const { list, element: listed } = browser({ bucket, prefix, may, kinds, kind: kinds[bucket] ?? {} }, query.get('find'));
  const element = h('div', { class: 'stack drop' },
    heading('Objects',
      select('bucket', names.map((name) => [name, name]), bucket, { 'aria-label': 'Bucket', onchange: (event) => { location.hash = link('objects', { bucket: event.target.value }); } }),
      writable && uploadTools(bucket, folder)),
    listed);
  present?.list.close();
  present = { element, list, bucket, folder, writable };
  return element;
}

addEventListener('objectschanged', ({ detail: { bucket, name } }) => {
  const page = shown();
  if (page?.bucket !== bucket) return;
  // What is new further down shows as the folder that it is in.
  const child = name?.startsWith(page.folder) && name.slice(page.folder.length).match(/^[^/]*\/|^.+/s)?.[0];
  page.list.renew(child && page.folder + child);
});
// Another tab may have been at work.
document.addEventListener('visibilitychange', () => document.hidden || shown()?.list.renew());
// A search of many names must not go on for a page that has been left.
for (const leaving of ['hashchange', 'signedout']) addEventListener(leaving, () => present?.list.close());

// A browser would open a dropped file in the page's place, and so end the uploads that are running.
for (const kind of ['dragover', 'dragleave', 'drop']) {
  addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes('Files')) return;
    const page = shown()?.writable && !document.querySelector('dialog') ? shown() : null;
    event.preventDefault();
    event.dataTransfer.dropEffect = page ? 'copy' : 'none';
    page?.element.classList.toggle('over', kind === 'dragover');
    if (kind === 'drop' && page) uploadDropped(event.dataTransfer, page.bucket, page.folder);
  });
}
