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

// changes counts the changes that this tab has sent, whatever became of them.
export const changes = () => changesBegun;

// changing sends a change. One that got no verdict may have been made all the same.
export async function changing(send) {
  changesBegun++;
  changesUnderWay++;
  try {
    return await send();
  } catch (error) {
    if (error.inDoubt) error.message += '. The change may have been made all the same, so look before you try again';
    throw error;
  } finally {
    changesUnderWay--;
  }
}

export const unreachable = () => Object.assign(new Error('this node does not answer'), { inDoubt: true });

export function outcome(route, status, reply) {
  if (status === 200) return reply;
  const error = Object.assign(new Error(reply?.error ?? `the node answered with status ${status}`), { status, inDoubt: status >= 500 && status !== 507 });
  if (status === 401 && route !== 'sign-in' && session()) signOut(error);
  throw error;
}

async function exchange(method, route, query, body) {
  const headers = { Authorization: `Bearer ${session()?.token ?? ''}` };
  const signal = AbortSignal.timeout(method === 'GET' ? 20_000 : 70_000);
  const lost = () => {
    throw unreachable();
  };
  const reply = await fetch(url(route, query), { method, headers, signal, body: JSON.stringify(body) }).catch(lost);
  return outcome(route, reply.status, await reply.json().catch(reply.ok ? lost : () => null));
}

export const change = (method, route, query = {}, body = undefined) => changing(() => exchange(method, route, query, body));
export const signIn = (credentials) => exchange('POST', 'sign-in', {}, credentials);
export const get = (route, query = {}) => exchange('GET', route, query);

// poll repeats a step until the signal aborts, and rests while the tab is hidden.
export async function poll(signal, pause, step, report) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) {
      const error = await step().then(() => null, (failure) => failure);
      if (!signal.aborted) report(error);
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
