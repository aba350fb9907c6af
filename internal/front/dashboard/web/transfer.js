// Sends and fetches the data of objects.

import { changing, get, outcome, session, unreachable, url } from './api.js';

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
