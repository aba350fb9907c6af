// Turns what is picked or dropped into files with paths.

export const picked = (picker) => [...picker.files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

async function walk(entry, path, found) {
  try {
    if (entry.isFile) return found.files.push({ path, file: await new Promise((...ends) => entry.file(...ends)) });
    const reader = entry.createReader();
    let empty = true;
    // Each read gives only some of a folder's entries.
    for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; empty = false) {
      for (const inner of some) await walk(inner, `${path}/${inner.name}`, found);
    }
    if (empty) found.files.push({ path: `${path}/`, file: new Blob() });
  } catch {
    found.unreadable.push(path);
  }
}

// dropped must be called during the drop's event, after which the browser takes the items away.
export async function dropped(transfer) {
  const found = { files: [], unreadable: [] };
  const items = [...transfer.items].filter((item) => item.kind === 'file').map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  for (const [entry, file] of items) {
    if (entry?.isDirectory) await walk(entry, entry.name, found);
    else if (file) found.files.push({ path: file.name, file });
  }
  return found;
}
