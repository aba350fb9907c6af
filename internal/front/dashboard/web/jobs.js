// Tells of work on objects: its progress to the user, and its changes to the list.

import { button, fill, h, meter, notify } from './dom.js';

const running = new Set();

// changed has any list of the bucket renewed. The name, if there is one, is of something new.
export const changed = (bucket, name) => dispatchEvent(new CustomEvent('objectschanged', { detail: { bucket, name } }));

// job shows the progress of work that goes on whichever page is shown, with a button that aborts
// its signal. A change of key aborts that too, with the reason "signed out".
export async function job(title, work, { durable = false } = {}) {
  const [stop, line] = [new AbortController(), h('div', { 'aria-live': 'off' })];
  const notice = notify(h('p', {}, title), line);
  const stopper = button('Stop', () => {
    stopper.disabled = true;
    stop.abort('stopped');
  }, { class: 'quiet' });
  const entry = { stop, durable };
  notice.lastChild.replaceWith(stopper);
  running.add(entry);
  try {
    return await work(stop.signal, (text, part) => fill(line, h('small', {}, text), part != null && meter(Math.min(1, part), 'Progress')));
  } finally {
    running.delete(entry);
    notice.remove();
  }
}

function abandon() {
  for (const { stop } of running) stop.abort('signed out');
}

addEventListener('signedin', abandon);
addEventListener('signedout', () => {
  abandon();
  // They have the names of objects, which are not for whoever signs in next.
  for (const notice of document.querySelectorAll('.told')) notice.remove();
});
addEventListener('beforeunload', (event) => [...running].some(({ durable }) => !durable) && event.preventDefault());
