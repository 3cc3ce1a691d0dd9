// What outlasts a reload, in the browser's IndexedDB. Keys are paths, such as line/TRANSCRIPT/LINE.

const STORE = "work";
// What the browser would not store is held here, so that the work goes on until the page is closed.
const unsaved = new Map();

const database = new Promise((resolve, reject) => {
  const request = indexedDB.open("wfst-asr", 1);
  request.onupgradeneeded = () => request.result.createObjectStore(STORE);
  request.onsuccess = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});
database.catch(() => {});

async function transact(mode, act) {
  const transaction = (await database).transaction(STORE, mode);
  const request = act(transaction.objectStore(STORE));
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  return request?.result;
}

const under = (prefix) => IDBKeyRange.bound(prefix, `${prefix}\uffff`);

/** All of the entries are stored, or none. */
export async function put(entries) {
  const pairs = Object.entries(entries);
  try {
    await transact("readwrite", (store) => pairs.forEach(([key, value]) => store.put(value, key)));
    pairs.forEach(([key]) => unsaved.delete(key));
  } catch {
    pairs.forEach(([key, value]) => unsaved.set(key, value));
    document.dispatchEvent(new Event("unsaved"));
  }
}

export const get = async (key) => unsaved.get(key) ?? transact("readonly", (store) => store.get(key)).catch(() => {});

/** The values whose keys start so. Each has an `id`. */
export async function all(prefix) {
  const stored = await transact("readonly", (store) => store.getAll(under(prefix))).catch(() => []);
  const held = [...unsaved].filter(([key]) => key.startsWith(prefix)).map(([, value]) => value);
  return [...new Map([...stored, ...held].map((value) => [value.id, value])).values()];
}

export async function remove(...prefixes) {
  for (const key of unsaved.keys()) if (prefixes.some((prefix) => key.startsWith(prefix))) unsaved.delete(key);
  await transact("readwrite", (store) => prefixes.forEach((prefix) => store.delete(under(prefix)))).catch(() => {});
}
