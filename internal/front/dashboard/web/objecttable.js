// The table of objects and folders, and which of them are selected.

import { link } from './api.js';
import { showDetails } from './details.js';
import { badge, button, h, nameOf, rowButton, svg, update } from './dom.js';
import { folderOf, move, parentOf, remove } from './folders.js';
import { restoreFolder, showHistory } from './history.js';
import { arrange } from './rows.js';
import { download, downloadZip } from './transfer.js';
import { moment, size } from './words.js';

const icon = (folder) => svg('svg', { class: `icon ${folder ? 'of-folder' : ''}`, viewBox: '0 0 20 20', 'aria-hidden': 'true' },
  svg('path', { d: folder ? 'M2.5 4.5h5l2 2h8v9.5h-15z' : 'M5 2.5h6.5l3.5 3.5v11.5h-10zM11.5 2.5v3.5h3.5' }));

// zipFolder downloads a folder, or with no name the bucket. The zip has the folder's name, and what is in it.
export const zipFolder = (bucket, name) => downloadZip(bucket, name, [''], name.slice(parentOf(name).length, -1) || bucket);

function folderCells(place, entry, label) {
  const { bucket, kind, may } = place, { name } = entry;
  return [h('a', { class: 'folder', href: link('objects', { bucket, prefix: name }) }, icon(true), label), [
    rowButton('Download', name, () => zipFolder(bucket, name)),
    kind.past && may('write') && rowButton('Restore', name, () => restoreFolder(place, name)),
    may('write') && rowButton('Move', name, () => move(place, [entry])),
    may('write', 'delete') && rowButton('Delete', name, () => remove(place, [entry]), 'danger'),
  ]];
}

function objectCells(place, row, label) {
  const { bucket, may } = place, { name } = row.entry;
  const history = () => showHistory({ bucket, name }, may('write'));
  const whileLive = (control) => {
    row.whileLive.push(control);
    return control;
  };
  return [button([icon(false), label], () => (row.entry.deleted ? history() : showDetails(place, name)), { class: 'open' }), [
    whileLive(rowButton('Download', name, () => download({ bucket, name }))),
    rowButton('History', name, history),
    may('write') && whileLive(rowButton('Move', name, () => move(place, [row.entry]))),
    may('write', 'delete') && whileLive(rowButton('Delete', name, () => remove(place, [row.entry]), 'danger')),
  ]];
}

// objectTable keeps each name's row for as long as it is listed, so that a dialog finds its way back to it.
export function objectTable(place, { sortBy, selected }) {
  const body = h('tbody');
  const all = h('input', { type: 'checkbox', 'aria-label': 'Select all that are shown', onchange: () => choose([...rows.values()], all.checked) });
  const columns = [['name', 'Name'], ['size', 'Size'], ['time', 'Written']].map(([key, title]) =>
    [key, h('th', { scope: 'col', class: key === 'name' ? 'title' : key }, button(title, () => sortBy(key), { class: 'sort', 'aria-label': `Sort by ${key}` }))]);
  const element = h('table', {}, h('thead', {}, h('tr', {}, h('th', { class: 'pick' }, h('label', {}, all)), columns.map(([, cell]) => cell), h('th', { 'aria-label': 'Actions' }))), body);
  let rows = new Map(), lastPicked;

  function choose(some, checked) {
    for (const row of some) row.box.checked = checked && !row.entry.deleted;
    const live = [...rows.values()].filter((row) => !row.entry.deleted), picked = live.filter((row) => row.box.checked);
    Object.assign(all, { checked: picked.length > 0 && picked.length === live.length, indeterminate: picked.length > 0 && picked.length < live.length });
    selected(picked.map((row) => row.entry));
  }

  // With Shift, a click takes the rows from the last one on.
  function pick(row, event) {
    const listed = [...rows.values()];
    const ends = [listed.indexOf(row), listed.indexOf(event.shiftKey && listed.includes(lastPicked) ? lastPicked : row)];
    lastPicked = row;
    choose(listed.slice(Math.min(...ends), Math.max(...ends) + 1), row.box.checked);
  }

  function newRow(entry) {
    const row = { entry, news: h('span'), size: h('td', { class: 'size' }), time: h('td', { class: 'time' }) };
    row.box = h('input', { type: 'checkbox', 'aria-label': `Select ${entry.name}`, onclick: (event) => pick(row, event) });
    row.whileLive = [row.box];
    const label = nameOf(entry.name.slice(folderOf(place.prefix).length) || entry.name);
    const [title, actions] = entry.prefix ? folderCells(place, entry, label) : objectCells(place, row, label);
    row.element = h('tr', {}, h('td', { class: 'pick' }, h('label', {}, row.box)), h('td', { class: 'title' }, title, row.news), row.size, row.time, h('td', { class: 'does' }, h('div', { class: 'actions' }, actions)));
    return row;
  }

  function rowOf(listed) {
    // A search finds the object that stands for a folder.
    const entry = listed.name.endsWith('/') && !listed.size && !listed.deleted ? { ...listed, prefix: true } : listed;
    const old = rows.get(entry.name);
    const row = Object.assign(old && old.entry.prefix === entry.prefix ? old : newRow(entry), { entry });
    const looks = JSON.stringify([entry.revision, entry.modified, entry.deleted, entry.fresh]);
    if (looks === row.looks) return row;
    row.looks = looks;
    update(row.news, entry.fresh && badge('good', 'New'));
    update(row.size, entry.deleted ? badge('warn', 'Deleted') : !entry.prefix && size(entry.size));
    update(row.time, !entry.prefix && moment(entry.modified));
    for (const control of row.whileLive) control.hidden = Boolean(entry.deleted);
    row.box.checked &&= !entry.deleted;
    return row;
  }

  return {
    element,
    unselect: () => choose([...rows.values()], false),
    show(entries, order) {
      rows = new Map(entries.map((entry) => [entry.name, rowOf(entry)]));
      arrange(body, [...rows.values()].map((row) => row.element));
      element.hidden = !entries.length;
      for (const [key, cell] of columns) cell.ariaSort = { [key]: 'ascending', [`-${key}`]: 'descending' }[order] ?? null;
      choose([]);
    },
  };
}
