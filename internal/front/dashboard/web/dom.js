// Builds the page from elements and text nodes. Nothing here parses markup.

import { markFocus, replace } from './focus.js';
import { capitalised } from './words.js';

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (name.startsWith('--')) element.style.setProperty(name, value);
    else element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(children));
  return element;
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const fill = (element, ...children) => element.replaceChildren(...present(children));

// update is fill for what is polled. The focus stays, and if nothing has changed so does the selection.
export const update = (element, ...children) => replace(element, [...h('div', {}, children).childNodes]);

export const card = (title, ...children) => h('section', { class: 'card' }, title && h('h2', {}, title), children);
export const heading = (title, ...tools) => h('div', { class: 'heading' }, h('h1', {}, title), h('div', { class: 'tools' }, tools));
export const subheading = (parent, href, title, ...tools) => heading([h('a', { href }, parent), ' / ', title], tools);
export const note = (...children) => h('p', { class: 'note' }, children);
export const badge = (tone, text) => h('span', { class: `badge ${tone}` }, text);
export const nameOf = (text) => h('bdi', { class: 'name' }, text);
export const swatch = (colour) => h('span', { class: 'swatch', '--colour': colour });

export const meter = (fraction, label, tone = '') =>
  h('div', { class: `meter ${tone}`, role: 'progressbar', 'aria-label': label, 'aria-valuenow': Math.round(100 * fraction), '--part': fraction });

// facts takes pairs of a label and a value, and leaves out those that have no value.
export const facts = (pairs) => h('dl', { class: 'facts' }, pairs.filter(([, value]) => value).map(([label, value]) => [h('dt', {}, label), h('dd', {}, value)]));

// table repeats each column's title in its cells, for phones. A column without one has buttons.
export function table(columns, rows, empty) {
  if (!rows.length) return note(empty);
  const cell = (content, i) => h('td', { 'data-label': columns[i] || null }, h('div', { class: columns[i] ? null : 'actions' }, content));
  return h('table', {},
    h('thead', {}, h('tr', {}, columns.map((title) => h('th', { scope: 'col', 'aria-label': title ? null : 'Actions' }, title)))),
    h('tbody', {}, rows.map((row) => h('tr', {}, row.map(cell)))));
}

export const sentence = (text) => capitalised(text).replace(/(?<![.?])$/, '.');
export const problem = (error) => h('p', { class: 'problem', role: 'alert' }, sentence(error.message));

// notify shows a notice at the page's foot, until it is dismissed.
export function notify(...children) {
  const notice = h('div', { class: 'notice' }, h('div', {}, children));
  notice.append(h('button', { type: 'button', class: 'quiet', onclick: () => notice.remove() }, 'Dismiss'));
  document.getElementById('notices').append(notice);
  return notice;
}

const confirmFor = 6000, maxConfirmed = 3;

// confirmed reports a success, for a few seconds. An open dialog covers the notices, and so has it too.
export function confirmed(...children) {
  const notice = notify(h('p', {}, children));
  notice.classList.add('confirmed', 'told');
  setTimeout(() => notice.remove(), confirmFor);
  for (const old of [...document.querySelectorAll('.confirmed')].slice(0, -maxConfirmed)) old.remove();
  document.querySelector('dialog .outcome')?.replaceChildren(notice.querySelector('p').cloneNode(true));
  return notice;
}

// outcomeLine is where confirmed writes in a dialog.
export const outcomeLine = () => h('div', { class: 'outcome', role: 'status' });

// The second half of a double click, or a key that is held down, would press whatever the
// first press has put in its place: another row's button, or a dialog's.
function ignore(event) {
  event.preventDefault();
  event.stopPropagation();
}
addEventListener('click', (event) => event.detail > 1 && event.target.closest('button, a') && ignore(event), true);
addEventListener('keydown', (event) => event.repeat && event.key === 'Enter' && ignore(event), true);

// alone runs a control's action, unless it or anything else in its dialog is still running.
async function alone(control, action) {
  const scope = control.closest('dialog form') ?? control;
  if (scope.ariaBusy) return;
  const setBusy = (busy) => {
    scope.ariaBusy = busy ? 'true' : null;
    scope.querySelector('.leave')?.toggleAttribute('disabled', busy);
  };
  setBusy(true);
  try {
    await action();
  } finally {
    setBusy(false);
  }
}

// button runs an action, and reports its failure: in its dialog if it has one, which covers the notices.
export function button(text, action, attributes = {}) {
  const onclick = () => alone(element, async () => {
    const trouble = element.closest('dialog')?.querySelector('.trouble');
    trouble?.replaceChildren();
    try {
      await action();
    } catch (error) {
      if (trouble?.isConnected) fill(trouble, problem(error));
      else notify(problem(error));
    }
  });
  const element = h('button', { type: 'button', onclick, ...attributes }, text);
  return element;
}

export const rowButton = (text, subject, action, tone = '') => button(text, action, { class: `quiet ${tone}`, 'aria-label': `${text} ${subject}` });

export const field = (label, control, hint) => h('label', { class: 'field' }, h('span', {}, label), control, hint && h('small', {}, hint));
export const input = (name, attributes = {}) => h('input', { name, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
export const textarea = (name, text, attributes = {}) => h('textarea', { name, autocapitalize: 'off', spellcheck: 'false', ...attributes }, text);

export const checkbox = (name, label, attributes = {}, hint = null) =>
  h('label', { class: 'check' }, h('input', { type: 'checkbox', name, ...attributes }), hint ? h('span', {}, label, h('small', { class: 'line' }, hint)) : label);

export const select = (name, choices, chosen, attributes = {}) =>
  h('select', { name, ...attributes }, choices.map(([value, text]) => h('option', { value, selected: value === chosen }, text)));

// form gives its values to submit, and keeps them if that fails.
export function form(submit, content, buttons) {
  const trouble = h('div', { class: 'trouble' });
  const element = h('form', { method: 'dialog' }, content, trouble, h('div', { class: 'buttons' }, buttons));
  element.addEventListener('submit', (event) => {
    event.preventDefault();
    alone(element, async () => {
      fill(trouble);
      try {
        await submit(Object.fromEntries(new FormData(element)));
      } catch (error) {
        fill(trouble, problem(error));
        trouble.scrollIntoView({ block: 'nearest' });
      }
    });
  });
  return element;
}

// stay is what a dialog's submit returns to keep the dialog open.
export const stay = Symbol('stay');

// ask opens a dialog, and resolves to whether its action was done. Without an action it only
// tells. What has been sent cannot be called back, so the dialog stays until the answer is in.
export function ask(title, content, { action, submit = () => {}, tone = 'primary', wide = false, lasting = false } = {}) {
  const refocus = markFocus(document.querySelector('main'));
  const dialog = h('dialog', { 'aria-label': title, class: wide && 'wide', 'data-lasting': lasting }, h('h2', {}, title), h('div', { class: 'silence' }));
  let done = false;
  const body = form(async (values) => {
    if (!action || await submit(values) === stay) return;
    done = true;
    dialog.close();
  }, content, [
    h('small', { class: 'waiting', role: 'status' }, 'Sent. Waiting for the answer…'),
    h('button', { type: 'button', class: 'leave', onclick: () => dialog.close() }, action ? 'Cancel' : 'Close'),
    action && h('button', { class: tone }, action),
  ]);
  dialog.append(body);
  dialog.addEventListener('cancel', (event) => body.ariaBusy && event.preventDefault());
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener('close', () => {
    // A browser does not let a page refuse a second Escape.
    if (body.ariaBusy && !done) return dialog.showModal();
    dialog.remove();
    // The control that opened the dialog may have been drawn anew meanwhile.
    if (document.activeElement === document.body) refocus();
    resolve(done);
  }));
}

// showSecret tells what is shown only once. It outlasts the sign-in, which a new secret can end.
export const showSecret = (title, content, options) => ask(title, content, { ...options, lasting: true });

// copyable shows a text to take away. Over plain HTTP, only execCommand reaches the clipboard.
export function copyable(label, text, rows = 1) {
  const box = rows > 1 ? textarea(null, text, { rows, readonly: true, class: 'code' }) : input(null, { value: text, readonly: true, class: 'code' });
  const copy = button('Copy', () => {
    box.select();
    copy.textContent = document.execCommand('copy') ? 'Copied' : 'Selected';
  }, { 'aria-label': `Copy ${label}` });
  return h('div', { class: 'row' }, field(label, box), copy);
}
