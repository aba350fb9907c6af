// Calls to the node. The token is in this tab's storage and never in a cookie, which
// a browser would also send for other pages.

const sessionItem = 'ringstore.session.1';

export const session = () => JSON.parse(sessionStorage.getItem(sessionItem));
export const keepSession = (signedIn) => sessionStorage.setItem(sessionItem, JSON.stringify(signedIn));

export function signOut(reason) {
  sessionStorage.removeItem(sessionItem);
  dispatchEvent(new CustomEvent('signedout', { detail: reason }));
}

const parameters = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== false));
const url = (route, query) => `api/v1/${route}?${parameters(query)}`;

// link is the address of one of the dashboard's pages.
export const link = (page, query = {}) => `#/${page}?${parameters(query)}`.replace(/\?$/, '');

let [changesBegun, changesUnderWay] = [0, 0];
addEventListener('beforeunload', (event) => changesUnderWay && event.preventDefault());

// changes counts the changes that this tab has sent, whatever became of them.
export const changes = () => changesBegun;

// changing sends a change. One that got no verdict may have been made all the same.
async function changing(send) {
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

const unreachable = () => Object.assign(new Error('this node does not answer'), { inDoubt: true });

function outcome(route, status, reply) {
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

// upload streams a file. Unlike fetch, XMLHttpRequest tells how much has been sent.
export const upload = (query, file, progress, signal) => changing(async () => {
  const request = new XMLHttpRequest();
  let sent = file.size === 0;
  request.open('PUT', url('object', query));
  request.setRequestHeader('Authorization', `Bearer ${session().token}`);
  request.responseType = 'json';
  request.upload.onprogress = (event) => {
    sent = event.loaded === event.total;
    progress(sent ? 1 : event.loaded / event.total);
  };
  if (sent) progress(1);
  // Once the last byte has gone, hanging up would only hide that the node stores the file.
  signal.onabort = () => sent || request.abort();
  await new Promise((resolve, reject) => {
    request.onload = resolve;
    request.onerror = () => reject(sent ? unreachable() : new Error('the upload was cut off'));
    request.onabort = () => reject(new Error('the upload was cancelled. If its last byte had just left, the file is stored all the same'));
    request.send(file);
  });
  return outcome('object', request.status, request.response);
});

// download asks first, since the refusal of a form would take the page's place.
export async function download(query) {
  await get('object', query);
  const form = Object.assign(document.createElement('form'), { method: 'post', action: url('download', query), hidden: true });
  form.append(Object.assign(document.createElement('input'), { name: 'token', value: session().token }));
  document.body.append(form);
  form.submit();
  form.remove();
}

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
