// One object: its preview, its metadata and tags, and links to it.

import { get, link } from './api.js';
import { ask, button, confirmed, copyable, facts, field, h, input, nameOf, note, outcomeLine, select } from './dom.js';
import { move, remove } from './folders.js';
import { showHistory } from './history.js';
import { changed } from './jobs.js';
import { preview } from './preview.js';
import { changeAtLength, download } from './transfer.js';
import { moment, size } from './words.js';

// pairsField edits names with values. Its read gives null if nothing was changed.
function pairsField(title, noun, pairs) {
  const rows = h('div', { class: 'pairs' });
  const kept = new WeakMap();
  function add(pair = ['', '']) {
    const boxes = ['Name', 'Value'].map((part, i) => input(null, { value: pair[i], placeholder: part, 'aria-label': `${part} of the ${noun}` }));
    // A box drops line breaks, so one that is left alone stands for the text that it was given.
    boxes.forEach((box, i) => kept.set(box, { shown: box.value, text: pair[i] }));
    const row = h('div', { class: 'row' }, boxes, button('Remove', () => {
      row.remove();
      adder.focus();
    }, { class: 'quiet', 'aria-label': `Remove the ${noun} ${pair[0]}`.trim() }));
    rows.append(row);
    return boxes[0];
  }
  const textOf = (box) => (box.value === kept.get(box).shown ? kept.get(box).text : box.value.trim());
  function read() {
    const typed = [...rows.children].map((row) => [...row.querySelectorAll('input')].map(textOf)).filter(([name, value]) => name || value);
    if (typed.some(([name]) => !name)) throw new Error(`each ${noun} needs a name`);
    const twice = typed.find(([name], i) => typed.findIndex(([other]) => other === name) < i);
    if (twice) throw new Error(`the ${noun} “${twice[0]}” is there twice`);
    return JSON.stringify(typed) === JSON.stringify(Object.entries(pairs)) ? null : Object.fromEntries(typed);
  }
  const adder = button(`Add a ${noun}`, () => add().focus(), { class: 'quiet' });
  Object.entries(pairs).forEach((pair) => add(pair));
  return { read, element: h('fieldset', {}, h('legend', {}, title), rows, adder) };
}

function edit(object, kind) {
  const { bucket, name, revision, content_type: type = '' } = object;
  const [metadata, tags] = [pairsField('Metadata', 'field', object.metadata ?? {}), object.tags && pairsField('Tags', 'tag', object.tags)];
  return ask('Metadata and tags', [
    h('p', {}, nameOf(name)), field('Content type', input('content_type', { value: type, placeholder: 'text/plain' })), metadata.element, tags?.element,
    note(kind.filesystem ? 'Saving puts a new file with the same data in this one’s place.' : 'A change of type or metadata makes a new revision with the same data. A change of tags makes none.'),
  ], {
    action: 'Save',
    submit: async (values) => {
      const edits = { content_type: values.content_type.trim() === type ? null : values.content_type.trim(), metadata: metadata.read(), tags: tags?.read() };
      if (Object.values(edits).every((value) => value == null)) return;
      await changeAtLength('PATCH', 'details', { bucket, name, revision }, { ...edits, tags_seen: object.tags_seen }).finally(() => changed(bucket));
    },
  });
}

async function makeLink({ bucket, name }) {
  const local = /^(localhost|127\..*|\[::1\])$/.test(location.hostname);
  let made;
  await ask('A link for others', [
    h('p', {}, 'Anyone with the link can download ', nameOf(name), ' until it ends, also if the object is replaced.'),
    h('div', { class: 'row' }, field('Ends in', input('count', { type: 'number', min: 1, value: 1, required: true })),
      select('unit', [['60', 'minutes'], ['3600', 'hours'], ['86400', 'days']], '86400', { 'aria-label': 'Unit' })),
    field('Address', input('origin', { value: location.origin, required: true }), local ? 'This address works only on this machine. For others, give one at which they reach a node.' : 'Where the link’s user reaches a node.'),
  ], {
    action: 'Create the link',
    submit: async ({ count, unit, origin }) => {
      if (count * unit > 7 * 86400) throw new Error('a link lasts for at most 7 days');
      made = await get('link', { bucket, name, origin, seconds: count * unit });
    },
  });
  if (!made) return;
  await ask('The link is ready', [copyable('Link', made.url), note(`It ends on ${moment(made.expires)}. Only revoking your key, or changing its secret, ends it sooner.`)]);
}

const pairsOf = (pairs) => h('ul', { class: 'chips' }, Object.entries(pairs).map(([name, value]) => h('li', {}, nameOf(name), value && [': ', nameOf(value)])));
const some = (pairs) => (Object.keys(pairs).length ? pairsOf(pairs) : 'None');

function factsOf(object) {
  return facts([
    ['Size', object.size < 1024 ? size(object.size) : `${size(object.size)} (${object.size.toLocaleString('en')} bytes)`],
    ['Written', [moment(object.modified), object.by && [' by ', nameOf(object.by)]]],
    ['Type', object.content_type], ['Expires', moment(object.expires)],
    ['Locked', [object.retain_until && `Until ${moment(object.retain_until)}, in ${object.retention_mode} mode`, object.legal_hold && 'On legal hold'].filter(Boolean).join('. ')],
    ['Encrypted', object.encryption && ['With the key ', nameOf(object.encryption)]],
    ['Revision', h('code', {}, object.revision)], ['ETag', object.etag && h('code', {}, object.etag)],
    ['Metadata', some(object.metadata ?? {})], ['Tags', object.tags && some(object.tags)],
  ]);
}

// showDetails gives way to the dialog of each action, and comes back unless the object has gone.
export async function showDetails(place, name, news) {
  const { bucket, kind, may } = place;
  const object = await get('details', { bucket, name }).catch((error) => {
    changed(bucket);
    throw error.status === 404 ? new Error(`“${name}” has been deleted or moved`) : error;
  });
  const closed = new AbortController();
  let next;
  const leadsTo = (text, action, tone = '') => h('button', { type: 'button', class: `quiet ${tone}`, onclick: (event) => {
    next = action;
    event.target.closest('dialog').close();
  } }, text);
  const back = (saved) => showDetails(place, name, saved === true && 'Saved.');
  const backUnless = (gone) => gone || back();
  const shown = ask('Object', [
    h('p', { class: 'subject' }, nameOf(name)),
    h('div', { class: 'object-tools' },
      button('Download', () => download({ bucket, name }), { class: 'quiet' }),
      leadsTo('Get a link', () => makeLink(object).then(back)),
      may('write') && leadsTo('Edit metadata', () => edit(object, kind).then(back)),
      leadsTo('History', () => showHistory({ bucket, name }, may('write')).then(back)),
      h('a', { class: 'button quiet', href: link('', { bucket, name }), onclick: (event) => event.target.closest('dialog').close() }, 'Locate'),
      may('write') && leadsTo('Move', () => move(place, [object]).then(backUnless)),
      may('write', 'delete') && leadsTo('Delete', () => remove(place, [object]).then(backUnless), 'danger')),
    outcomeLine(), preview(object, closed.signal), factsOf(object),
  ], { wide: true });
  if (news) confirmed(news);
  await shown;
  closed.abort();
  await next?.();
}
