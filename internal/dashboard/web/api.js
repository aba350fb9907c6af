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

const unreachable = () => new Error('this node does not answer');

function outcome(route, status, reply) {
  if (status === 200) return reply;
  const error = Object.assign(new Error(reply?.error ?? `the node answered with status ${status}`), { status });
  if (status === 401 && route !== 'sign-in' && session()) signOut(error);
  throw error;
}

export async function call(method, route, query = {}, body = undefined) {
  const headers = { Authorization: `Bearer ${session()?.token ?? ''}` };
  const signal = AbortSignal.timeout(method === 'GET' ? 20_000 : 70_000);
  const reply = await fetch(url(route, query), { method, headers, signal, body: JSON.stringify(body) }).catch(() => {
    throw unreachable();
  });
  return outcome(route, reply.status, reply.ok ? await reply.json() : await reply.json().catch(() => null));
}

export const get = (route, query) => call('GET', route, query);

// upload streams a file. Unlike fetch, XMLHttpRequest tells how much has been sent.
export async function upload(query, file, progress, signal) {
  const request = new XMLHttpRequest();
  request.open('PUT', url('object', query));
  request.setRequestHeader('Authorization', `Bearer ${session().token}`);
  request.responseType = 'json';
  request.upload.onprogress = (event) => progress(event.loaded / event.total);
  signal.onabort = () => request.abort();
  await new Promise((resolve, reject) => {
    request.onload = resolve;
    request.onerror = request.onabort = () => reject(new Error('the upload was cut off'));
    request.send(file);
  });
  return outcome('object', request.status, request.response);
}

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
