// The audit log: who did what, newest first.

import { get, link } from './api.js';
import { badge, button, card, checkbox, field, form, h, heading, input, nameOf, note, problem, table, update } from './dom.js';
import { moment } from './words.js';

const outcomes = { done: ['good', 'Done'], denied: ['bad', 'Denied'], unsure: ['warn', 'Unsure'] };

const row = ({ time, key, address, action, bucket, name, outcome, detail }) => [
  moment(time), [nameOf(key || 'Unknown'), address && h('small', { class: 'line' }, address)], action,
  [nameOf([bucket, name].filter(Boolean).join('/')), detail && h('small', { class: 'line' }, detail)], badge(...outcomes[outcome]),
];

export async function audit({ query, refresh }) {
  const [object, key, since, until, denied] = ['object', 'key', 'since', 'until', 'denied'].map((name) => query.get(name) || null);
  const [bucket, ...prefix] = (object ?? '').split('/');
  const instant = (local) => local && (new Date(local).toJSON() ?? local);
  const filter = { bucket, prefix: prefix.join('/'), key, since: instant(since), denied };
  const list = h('div', { id: 'audit' });
  const entries = [];
  let next = instant(until);
  async function load() {
    const page = await get('audit', { ...filter, until: next });
    entries.push(...page.entries);
    ({ next } = page);
    update(list, table(['Time', 'Key', 'Action', 'On', 'Outcome'], entries.map(row), 'The log has no such entries.'));
    if (!next && older === document.activeElement) list.closest('main').focus({ preventScroll: true });
    older.hidden = !next;
  }
  const older = button('Show older entries', load, { hidden: true });
  async function search(values) {
    const address = link('audit', Object.fromEntries(Object.entries(values).filter(([, value]) => value)));
    history.pushState(null, '', address);
    await refresh();
  }
  const filters = form(search, h('div', { class: 'filters' },
    field('Bucket or prefix', input('object', { value: object, placeholder: 'BUCKET/PREFIX' })), field('Key', input('key', { value: key, placeholder: 'Any key' })),
    field('From', input('since', { type: 'datetime-local', value: since })), field('To', input('until', { type: 'datetime-local', value: until }))),
  [checkbox('denied', 'Only denials', { checked: !!denied }), h('button', { class: 'primary' }, 'Search')]);
  // A filter that is refused must stay on the page, to be corrected.
  await load().catch((error) => update(list, problem(error)));
  return [heading('Audit'), card(null, filters), card(null, list, older), note('The log has every change of data, rights and members, and every denial. It has reads only if the ring is set to log them.')];
}
