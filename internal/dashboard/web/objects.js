// Browses, uploads, downloads and deletes objects, and shows their history.

import { call, download, get, link, upload } from './api.js';
import { ask, badge, button, card, checkbox, field, fill, h, heading, input, meter, nameOf, note, notify, problem, rowButton, select, table } from './dom.js';
import { moment, size } from './words.js';

let uploads = 0;
addEventListener('beforeunload', (event) => uploads && event.preventDefault());

// conditionFor asks before an object is replaced, and is null if the user declines.
async function conditionFor(at) {
  const present = await get('object', at).catch((error) => {
    if (error.status !== 404 && error.status !== 403) throw error;
  });
  if (!present) return { absent: true };
  const replace = await ask('Replace this object?', h('p', {}, nameOf(at.name), ` exists, with ${size(present.size)}.`), { action: 'Replace', tone: 'danger' });
  return replace ? { revision: present.revision } : null;
}

async function send(at, file) {
  const condition = await conditionFor(at);
  if (!condition) return;
  const bar = h('div', {}, meter(0, at.name));
  const stop = new AbortController();
  const notice = notify('Uploading ', nameOf(at.name), bar);
  notice.lastChild.replaceWith(button('Cancel', () => stop.abort(), { class: 'quiet' }));
  uploads++;
  try {
    await upload({ ...at, ...condition }, file, (part) => fill(bar, meter(part, at.name)), stop.signal);
  } finally {
    uploads--;
    notice.remove();
  }
}

async function showHistory(at, writable, changed) {
  const body = h('div');
  async function load() {
    const revisions = await get('history', at);
    const restore = async (revision) => {
      await call('POST', 'restore', { ...at, revision });
      await Promise.all([load(), changed()]);
    };
    const here = (action) => () => action().catch((error) => body.append(problem(error)));
    fill(body, table(['Written', 'Revision', 'Size', ''], revisions.map(({ modified, revision, deleted, size: bytes }, i) => [
      moment(modified), h('code', {}, revision), deleted ? badge('warn', 'Deleted') : size(bytes),
      !deleted && [
        i === 0 ? badge('good', 'Present') : writable && rowButton('Restore', revision, here(() => restore(revision))),
        rowButton('Download', revision, here(() => download({ ...at, revision }))),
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

function entryRow(entry, prefix, writable, changed) {
  const { bucket, name, revision } = entry;
  const label = nameOf(name.slice(prefix.lastIndexOf('/') + 1) || name);
  if (entry.prefix) return [h('a', { class: 'folder', href: link('objects', { bucket, prefix: name }) }, label), null, null, null];
  const remove = () => ask('Delete this object?', [h('p', {}, nameOf(name)), note('It can be restored only if the bucket keeps history.')], {
    action: 'Delete', tone: 'danger', submit: () => call('DELETE', 'object', { bucket, name, revision }),
  }).then(changed);
  return [label, entry.deleted ? badge('warn', 'Deleted') : size(entry.size), moment(entry.modified), [
    !entry.deleted && rowButton('Download', name, () => download({ bucket, name })),
    rowButton('History', name, () => showHistory({ bucket, name }, writable, changed)),
    !entry.deleted && h('a', { class: 'button quiet', href: link('', { bucket, name }), 'aria-label': `Locate ${name}` }, 'Locate'),
    !entry.deleted && writable && rowButton('Delete', name, remove, 'danger'),
  ]];
}

export async function objects({ view, query }) {
  const names = Object.keys(view.key.rights);
  if (!names.length) return [heading('Objects'), card(null, note('This key has no ', h('a', { href: link('buckets') }, 'buckets'), ' yet.'))];
  const [bucket, prefix] = [query.get('bucket') ?? names[0], query.get('prefix') ?? ''];
  const writable = /write|admin/.test(view.key.rights[bucket]);
  const list = h('div', { id: 'objects' });
  const deleted = checkbox('deleted', 'Show deleted', { onchange: () => load() });
  let latest = 0;

  async function load(earlier = []) {
    const turn = ++latest;
    const page = await get('objects', { bucket, prefix, after: earlier.at(-1)?.name, deleted: deleted.firstChild.checked }).catch((error) => ({ error }));
    if (turn !== latest) return;
    if (page.error) return fill(list, problem(page.error));
    const entries = [...earlier, ...page.entries];
    fill(list,
      table(['Name', 'Size', 'Written', ''], entries.map((entry) => entryRow(entry, prefix, writable, () => load())), `Nothing is here.${writable ? ' Drop files on this page to upload them.' : ''}`),
      page.more && button('Show more', () => load(entries)));
  }

  async function sendAll(files) {
    for (const file of files) {
      const name = prefix.slice(0, prefix.lastIndexOf('/') + 1) + file.name;
      await send({ bucket, name }, file).catch((error) => notify(nameOf(name), problem(error)));
      await load();
    }
    picker.value = '';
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
