// Calls to the node. The token is in this tab's storage and never in a cookie, which
// a browser would also send for other pages.

const sessionItem = 'ringstore.session.1';

export const session = () => JSON.parse(sessionStorage.getItem(sessionItem));

export function keepSession(signedIn) {
  sessionStorage.setItem(sessionItem, JSON.stringify(signedIn));
  dispatchEvent(new Event('signedin'));
}

export function signOut(reason) {
  sessionStorage.removeItem(sessionItem);
  dispatchEvent(new CustomEvent('signedout', { detail: reason }));
}

const parameters = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== false));
export const url = (route, query) => `api/v1/${route}?${parameters(query)}`;

// link is the address of one of the dashboard's pages.
export const link = (page, query = {}) => `#/${page}?${parameters(query)}`.replace(/\?$/, '');

let [changesBegun, changesUnderWay] = [0, 0];
addEventListener('beforeunload', (event) => changesUnderWay && event.preventDefault());

// changes counts the changes that this tab has sent, whatever became of them, and the plans refused as out of date.
export const changes = () => changesBegun;

// changing sends a change. One that got no verdict may have been made all the same.
export async function changing(sendIt) {
  changesBegun++;
  changesUnderWay++;
  try {
    return await sendIt();
  } catch (error) {
    if (error.inDoubt) error.message += '. The change may have been made all the same, so look before you try again';
    throw error;
  } finally {
    changesUnderWay--;
  }
}

export const unreachable = () => Object.assign(new Error('this node does not answer'), { inDoubt: true });

let heard = 0;

// lastHeard is when the node last answered, by performance.now().
export const lastHeard = () => heard;

export function outcome(route, status, reply) {
  if (status < 500) heard = performance.now();
  if (status === 200) return reply;
  if (status === 412) changesBegun++;
  const error = Object.assign(new Error(reply?.error ?? `the node answered with status ${status}`), { status, inDoubt: status >= 500 && status !== 507 });
  if (status === 401 && route !== 'sign-in' && session()) signOut(error);
  throw error;
}

// send is for a call that changes nothing, or that may be repeated.
export async function send(method, route, query, body) {
  const headers = { Authorization: `Bearer ${session()?.token ?? ''}` };
  const signal = AbortSignal.timeout(method === 'GET' ? 20_000 : 70_000);
  const lost = () => {
    throw unreachable();
  };
  const reply = await fetch(url(route, query), { method, headers, signal, body: JSON.stringify(body) }).catch(lost);
  return outcome(route, reply.status, await reply.json().catch(reply.ok ? lost : () => null));
}

export const change = (method, route, query = {}, body = undefined) => changing(() => send(method, route, query, body));
export const signIn = (credentials) => send('POST', 'sign-in', {}, credentials);
export const get = (route, query = {}) => send('GET', route, query);

const rest = (pause) => new Promise((resolve) => setTimeout(resolve, pause));

export const newJobID = () => 1 + Math.floor(Math.random() * Number.MAX_SAFE_INTEGER);

// runJob repeats the call for work that outlasts one, until that has finished. Its query has a
// job's ID, by which the node tells a repetition from new work.
export async function runJob(route, query, progress, atFirst = {}) {
  for (let more = atFirst; ; more = {}) {
    // The work goes on while a node is out of touch.
    const state = await send('POST', route, { ...query, ...more }).catch((error) => {
      if (error.status && error.status !== 503) throw error;
    });
    if (state) progress(state);
    if (state?.finished) return;
    await rest(state ? 500 : 2000);
  }
}

// poll repeats a step until the signal aborts, and rests while the tab is hidden.
export async function poll(signal, pause, step, report) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) {
      const error = await step().then(() => null, (failure) => failure);
      if (!signal.aborted) report(error);
    }
    await rest(pause);
  }
}
