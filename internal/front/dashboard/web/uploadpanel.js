// Shows the queue of uploads among the notices.

import { button, h, meter, nameOf, sentence, update } from './dom.js';
import { arrange } from './rows.js';
import { counted, moment, number, size, sum } from './words.js';

const maxRows = 20, lingerFor = 8000;
const [headline, figures, list, tools] = [h('b'), h('div', { 'aria-live': 'off' }), h('ul', { 'aria-live': 'off', id: 'upload-list' }), h('div', { class: 'all' })];
const fold = button('Hide', () => {
  list.hidden = !list.hidden;
  fold.textContent = list.hidden ? 'Show' : 'Hide';
  fold.ariaExpanded = !list.hidden;
}, { class: 'quiet', 'aria-expanded': 'true', 'aria-controls': 'upload-list' });
const panel = h('section', { id: 'uploads', class: 'notice', 'aria-label': 'Uploads', tabindex: -1 }, h('div', { class: 'top' }, headline, fold), figures, list, tools);
let rows = new Map(), buttons, lingering;

function describe(upload, queue) {
  const { file, present, sent } = upload;
  if (queue.failed.has(upload)) return h('small', { class: 'failure' }, sentence(upload.error.message));
  if (queue.taken.has(upload)) return h('small', { class: 'question' }, present.revision ? `Exists, with ${size(present.size)} from ${moment(present.modified)}.` : 'Exists already.');
  if (queue.waiting.has(upload)) return h('small', {}, `Waiting · ${size(file.size)}`);
  return h('small', {}, upload.final ? 'Storing…' : `${size(sent)} of ${size(file.size)}`);
}

function rowOf(upload, queue, actions) {
  const choice = (text, action) => button(text, () => action(upload), { class: 'quiet', 'aria-label': `${text} ${upload.at.name}` });
  const row = rows.get(upload) ?? {
    state: h('div'), replace: choice('Replace', actions.replace), skip: choice('Skip', actions.skip), retry: choice('Retry', actions.retry), cancel: choice('Cancel', actions.cancel),
  };
  row.element ??= h('li', {}, h('div', {}, nameOf(upload.at.name), row.state), row.replace, row.skip, row.retry, row.cancel);
  update(row.state, describe(upload, queue));
  row.replace.hidden = row.skip.hidden = !queue.taken.has(upload);
  row.retry.hidden = !queue.failed.has(upload);
  row.cancel.hidden = queue.taken.has(upload) || Boolean(upload.final);
  return row;
}

function* firstOf(...sets) {
  let left = maxRows;
  for (const set of sets) {
    for (const upload of set) {
      if (left-- === 0) return;
      yield upload;
    }
  }
}

function headlineOf({ waiting, sending, tally, halted, signedOut }, left) {
  const { stored, files } = tally;
  if (signedOut) return `${counted(left, 'upload')} will go on when you sign in again with the same key`;
  if (halted && !sending.size) return `Uploads are paused: ${number(stored)} of ${number(files)} done`;
  if (waiting.size || sending.size) return `Uploading: ${number(stored)} of ${number(files)} done`;
  return stored === files ? `Uploaded ${counted(files, 'file')}` : `Uploaded ${number(stored)} of ${counted(files, 'file')}`;
}

export function showQueue(queue, actions) {
  const { waiting, sending, taken, failed, tally, signedOut } = queue;
  const left = waiting.size + sending.size + taken.size + failed.size;
  const hadFocus = panel.contains(document.activeElement);
  clearTimeout(lingering);
  if (!tally.files) {
    if (hadFocus) document.querySelector('main').focus({ preventScroll: true });
    return panel.remove();
  }
  if (!buttons) {
    const offer = (text, action) => button(text, () => action(), { class: 'quiet' });
    buttons = {
      replace: offer('Replace all', actions.replaceAll), skip: offer('Skip all', actions.skipAll), retry: offer('Retry all', actions.retryAll),
      cancel: offer('Cancel all', actions.cancelAll), close: offer('Dismiss', actions.clear),
    };
    tools.append(...Object.values(buttons));
  }
  const bytes = tally.storedBytes + sum([...sending], (upload) => upload.sent);
  const others = [[taken.size, taken.size === 1 ? 'exists already' : 'exist already'], [failed.size, 'failed'], [tally.skipped, 'skipped'], [tally.cancelled, 'cancelled']];
  update(headline, headlineOf(queue, left));
  update(figures,
    h('small', {}, [left ? `${size(bytes)} of ${size(tally.bytes)}` : size(bytes), ...others.filter(([n]) => n).map(([n, text]) => `${number(n)} ${text}`)].join(' · ')),
    left > 0 && meter(tally.bytes ? bytes / tally.bytes : tally.stored / tally.files, 'Uploads'));
  // The names are not for whoever is at the sign-in page.
  const shown = signedOut ? [] : [...firstOf(sending, taken, failed, waiting)];
  rows = new Map(shown.map((upload) => [upload, rowOf(upload, queue, actions)]));
  arrange(list, [...rows.values()].map((row) => row.element));
  fold.hidden = !shown.length;
  buttons.replace.hidden = buttons.skip.hidden = signedOut || !taken.size || tally.files === 1;
  buttons.retry.hidden = signedOut || !failed.size && !(queue.halted && waiting.size);
  buttons.cancel.hidden = left === [...sending].filter((upload) => upload.final).length;
  buttons.close.hidden = left > 0;
  if (!panel.isConnected) document.getElementById('notices').append(panel);
  if (hadFocus && !(panel.contains(document.activeElement) && document.activeElement.checkVisibility())) panel.focus({ preventScroll: true });
  if (!left && tally.stored === tally.files) lingering = setTimeout(actions.clear, lingerFor);
}
