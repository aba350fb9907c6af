// Sends and fetches the data of objects, and makes the calls that have no time limit.

import { changing, get, outcome, session, unreachable, url } from './api.js';
import { confirmed, h, nameOf, notify, problem } from './dom.js';

// answerPatience is how long a node may take to store what it has been sent in full.
const answerPatience = 5 * 60_000;
const maxFrames = 32;

// request is a call by XMLHttpRequest, which unlike fetch tells how much has been sent. The
// signal stops it only until the last byte has gone: after that, hanging up would hide the outcome.
export async function request(method, route, query, { body, progress, signal } = {}) {
  const [sender, token] = [new XMLHttpRequest(), session()?.token];
  let sent = !body?.size, timer;
  const hangUp = () => sent || sender.abort();
  sender.open(method, url(route, query));
  sender.setRequestHeader('Authorization', `Bearer ${token}`);
  sender.responseType = 'json';
  sender.upload.onprogress = (event) => {
    if (event.loaded === event.total && progress && !sent) {
      sent = true;
      timer = setTimeout(() => sender.abort(), answerPatience);
    }
    progress?.(event.loaded);
  };
  signal?.throwIfAborted();
  signal?.addEventListener('abort', hangUp);
  await new Promise((resolve) => {
    sender.onloadend = resolve;
    sender.send(body);
  });
  clearTimeout(timer);
  signal?.removeEventListener('abort', hangUp);
  // The refusal of an earlier sign-in must not end the present one.
  if (!sender.status || sender.status === 401 && token !== session()?.token) throw unreachable();
  return outcome(route, sender.status, sender.response);
}

// changeAtLength is for a change that may have to copy an object's data.
export const changeAtLength = (method, route, query, body) => changing(() => request(method, route, query, { body: JSON.stringify(body) }));

// save posts a form to a hidden frame. A file goes to the browser's downloads and leaves the frame
// empty, so whatever loads there is a refusal.
function save(route, query, fields, subject) {
  const frame = h('iframe', { name: `download-${crypto.getRandomValues(new Uint32Array(1))}`, class: 'download', hidden: true });
  const form = h('form', { method: 'post', action: url(route, query), target: frame.name, hidden: true },
    Object.entries({ token: session().token, ...fields }).map(([name, value]) => h('input', { name, value })));
  const begun = confirmed('The download of ', nameOf(subject), ' is starting. Your browser shows its progress.');
  frame.addEventListener('load', () => {
    if (frame.contentDocument?.URL === 'about:blank') return;
    let reason = unreachable().message;
    try {
      reason = JSON.parse(frame.contentDocument.querySelector('pre').textContent).error;
    } catch { /* It is the browser's page, or a proxy's. */ }
    begun.remove();
    frame.remove();
    notify(h('p', {}, 'The download of ', nameOf(subject), ' has failed.'), problem(new Error(reason))).classList.add('told');
  });
  document.body.append(frame, form);
  form.submit();
  form.remove();
  for (const old of [...document.querySelectorAll('iframe.download')].slice(0, -maxFrames)) old.remove();
}

// download asks first, so that the usual refusals appear where the button is.
export async function download(query) {
  await get('object', query);
  save('download', query, {}, query.name);
}

// downloadZip takes names that follow the prefix. An empty one is the whole folder.
export async function downloadZip(bucket, prefix, names, as) {
  await get('view');
  save('zip', { bucket, prefix, as }, { names: JSON.stringify(names) }, `${as}.zip`);
}
