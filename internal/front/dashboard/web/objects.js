// Browses, uploads, downloads and deletes objects, and shows their history.

import { change, get, link } from './api.js';
import { noBuckets } from './buckets.js';
import { ask, badge, button, card, checkbox, field, fill, h, heading, input, meter, nameOf, note, notify, problem, rowButton, select, table } from './dom.js';
import { download, upload } from './transfer.js';
import { counted, moment, size } from './words.js';

// conditionFor asks before an object is replaced, and is null if the user declines.
async function conditionFor(at) {
  const present = await get('object', at).catch((error) => {
    if (error.status !== 404 && error.status !== 403) throw error;
  });
  if (!present) return { absent: true };
  const replace = await ask('Replace this object?', h('p', {}, nameOf(at.name), ` exists, with ${size(present.size)}.`), { action: 'Replace', tone: 'danger' });
  return replace ? { revision: present.revision } : null;
}

// sendFiles uploads in turn. Cancel drops those that still wait, and the present one if it can.
async function sendFiles(files, placeOf, changed) {
  const [state, stop] = [h('div'), new AbortController()];
  const cancel = button('Cancel', () => stop.abort(), { class: 'quiet' });
  const notice = notify(state);
  notice.lastChild.replaceWith(cancel);
  while (files.length && !stop.signal.aborted) {
    const file = files.shift(), at = placeOf(file);
    const progress = (part) => {
      cancel.disabled = part === 1 && !files.length;
      fill(state, 'Uploading ', nameOf(at.name), files.length > 0 && ` and ${files.length} more`, meter(part, at.name));
    };
    try {
      progress(0);
      const condition = await conditionFor(at);
      if (stop.signal.aborted) files.unshift(file);
      else if (condition) await upload({ ...at, ...condition }, file, progress, stop.signal);
    } catch (error) {
      notify(nameOf(at.name), problem(error));
    }
    await changed();
  }
  notice.remove();
  if (files.length) notify(`Cancelled, with ${counted(files.length, 'file')} not sent.`);
}

async function showHistory(at, writable, changed) {
  const body = h('div');
  async function restore(revision, present) {
    try {
      await change('POST', 'restore', { ...at, revision, ...(present.deleted ? { absent: true } : { present: present.revision }) });
    } catch (error) {
      if (error.status !== 412) throw error;
      await Promise.all([load(), changed()]);
      throw new Error('someone else has changed this object meanwhile, so nothing was restored. The list now shows that change');
    }
    await Promise.all([load(), changed()]);
  }
  async function load() {
    const revisions = await get('history', at);
    fill(body, table(['Written', 'Revision', 'Size', ''], revisions.map(({ modified, revision, deleted, size: bytes }, i) => [
      moment(modified), h('code', {}, revision), deleted ? badge('warn', 'Deleted') : size(bytes),
      !deleted && [
        i === 0 ? badge('good', 'Present') : writable && rowButton('Restore', revision, () => restore(revision, revisions[0])),
        rowButton('Download', revision, () => download({ ...at, revision })),
      ],
    ])), revisions.length === 1 && note('No earlier revision is kept. A bucket’s policy says how many are.'));
  }
  await load();
  await ask('History', [h('p', {}, nameOf(at.name)), body], { wide: true });
}

function breadcrumbs(bucket, prefix) {
  const folders = prefix.match(/[^/]*\/|[^/]+/g) ?? [];
  return h('nav', { class: 'crumbs', 'aria-label': 'Folders' }, h('a', { href: link('objects', { bucket }) }, `${bucket}/`),
    folders.map((folder, i) => h('a', { href: link('objects', { bucket, prefix: folders.slice(0, i + 1).join('') }) }, nameOf(folder))));
}

function entryRow(entry, prefix, may, changed) {
  const { bucket, name, revision } = entry;
  const label = nameOf(name.slice(prefix.lastIndexOf('/') + 1) || name);
  if (entry.prefix) return [h('a', { class: 'folder', href: link('objects', { bucket, prefix: name }) }, label), null, null, null];
  const remove = () => ask('Delete this object?', [h('p', {}, nameOf(name)), note('It can be restored only if the bucket keeps history.')], {
    action: 'Delete', tone: 'danger', submit: () => change('DELETE', 'object', { bucket, name, revision }),
  }).then(changed);
  return [label, entry.deleted ? badge('warn', 'Deleted') : size(entry.size), moment(entry.modified), [
    !entry.deleted && rowButton('Download', name, () => download({ bucket, name })),
    rowButton('History', name, () => showHistory({ bucket, name }, may('write'), changed)),
    !entry.deleted && h('a', { class: 'button quiet', href: link('', { bucket, name }), 'aria-label': `Locate ${name}` }, 'Locate'),
    !entry.deleted && may('write', 'delete') && rowButton('Delete', name, remove, 'danger'),
  ]];
}

// ownFolders stands in for a listing that is refused, with the prefixes further down in which the key has rights.
async function ownFolders(bucket, prefix, error) {
  const folders = error.status === 403 ? await get('folders', { bucket }).catch(() => []) : [];
  const entries = folders.filter((name) => name.startsWith(prefix) && name !== prefix).map((name) => ({ bucket, name, prefix: true }));
  return entries.length ? { entries } : { error };
}

export async function objects({ view, query, reloading }) {
  const names = Object.keys(view.key.rights);
  if (!names.length) return [heading('Objects'), noBuckets(view.key, reloading)];
  const [bucket, prefix] = [query.get('bucket') ?? names[0], query.get('prefix') ?? ''];
  // The address may name a bucket that is gone, and the list must not pass it off as another.
  if (!names.includes(bucket)) names.unshift(bucket);
  // Only the node can tell what a policy allows, so a key that has one is offered everything.
  const may = (...rights) => view.key.has_policy || rights.some((right) => String(view.key.rights[bucket]).includes(right));
  const writable = may('write', 'put');
  const list = h('div', { id: 'objects' });
  const deleted = checkbox('deleted', 'Show deleted', { onchange: () => load() });
  let latest = 0;

  async function load(earlier = []) {
    const turn = ++latest;
    const page = await get('objects', { bucket, prefix, after: earlier.at(-1)?.name, deleted: deleted.firstChild.checked })
      .catch((error) => ownFolders(bucket, prefix, error));
    if (turn !== latest) return;
    if (page.error) return fill(list, problem(page.error), button('Try again', () => load(earlier)));
    const entries = [...earlier, ...page.entries];
    fill(list,
      table(['Name', 'Size', 'Written', ''], entries.map((entry) => entryRow(entry, prefix, may, () => load())), `Nothing is here.${writable ? ' Drop files on this page to upload them.' : ''}`),
      page.more && button('Show more', () => load(entries)));
  }

  function sendAll(files) {
    picker.value = '';
    sendFiles(files, (file) => ({ bucket, name: prefix.slice(0, prefix.lastIndexOf('/') + 1) + file.name }), load);
  }

  const picker = h('input', { type: 'file', multiple: true, hidden: true, onchange: () => sendAll([...picker.files]) });
  const go = (to) => { location.hash = link('objects', to); };
  const goTo = () => ask('Go to a folder or name', field('Names that begin with', input('prefix', { value: prefix }), 'End with / for a folder. A new one exists once you upload to it.'), {
    action: 'Go', submit: (values) => go({ bucket, ...values }),
  });
  const ondrop = (event) => {
    event.preventDefault();
    if (writable) sendAll([...event.dataTransfer.files]);
  };
  await load();
  return h('div', { class: 'stack drop', ondragover: (event) => event.preventDefault(), ondrop },
    heading('Objects',
      select('bucket', names.map((name) => [name, name]), bucket, { 'aria-label': 'Bucket', onchange: (event) => go({ bucket: event.target.value }) }),
      button('Go to…', goTo), writable && [picker, button('Upload', () => picker.click(), { class: 'primary' })]),
    card(null, h('div', { class: 'heading' }, breadcrumbs(bucket, prefix), deleted), list));
}
