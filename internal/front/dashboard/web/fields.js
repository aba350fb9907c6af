// Forms whose fields the node reads, so that they take what the command line does.

import { checkbox, field, input, select, textarea } from './dom.js';

// A field has a name, a label, and words for its default. It may have a hint, and be a
// switch, lines of text, or one of some choices.
export function control({ name, label, empty, hint, isSwitch, lines, choices }, text = '') {
  if (isSwitch) return checkbox(name, label, { checked: !!text }, hint);
  if (lines) return field(label, textarea(name, text, { rows: 3, placeholder: empty }), hint);
  if (!choices) return field(label, input(name, { value: text, placeholder: empty }), hint);
  const offered = choices.some(([value]) => value === text) ? choices : [[text, text || empty], ...choices];
  return field(label, select(name, offered, text), hint);
}

export function inWords({ empty, isSwitch, choices }, text) {
  if (isSwitch) return text ? 'Yes' : 'No';
  return choices?.find(([value]) => value === text)?.[1] ?? (text || empty);
}

// editsOf has only the fields that the user changed, each with what the form showed, so that
// the node can tell whether someone else has changed the same one.
export const editsOf = (fields, shown, values) => Object.fromEntries(fields
  .map(({ name }) => [name, { from: shown[name] ?? '', to: (values[name] ?? '').replaceAll('\r\n', '\n') }])
  .filter(([, { from, to }]) => from !== to));
