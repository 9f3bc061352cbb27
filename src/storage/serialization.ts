// How steps' values are stored in a history: as JSON that an operator can read, with `$type` on whatever JSON lacks.
import mongoose, { type Connection, type Document, type Model } from 'mongoose';
import { AuthError } from '../base/errors.js';
import { isPlainObject, type Json, mapValues } from '../base/json.js';
import { limits } from '../base/limits.js';

type Tagged =
  | { $type: 'undefined' }
  | { $type: 'Number' | 'BigInt' | 'Date' | 'ObjectId' | 'Buffer'; value: string }
  | { $type: 'Set'; value: Json[] }
  | { $type: 'Map' | 'Object'; value: [Json, Json][] }
  | DocumentReference;

/** A document is stored as a reference, with whatever a step changed in it and has not saved. */
type DocumentReference = { $type: 'Document'; model: string; id: Json; unsaved?: Json; isNew?: boolean };

/** The documents that are already in memory, by model and id. */
export type Documents = Map<string, Promise<Document | null>>;

/** Encodes a value. @throws TypeError that names the path of anything that cannot be stored. */
export function encode(value: unknown, path: string, documents?: Documents, depth = 0): Json {
  if (depth > limits.stateDepth) throw new TypeError(`${path.slice(0, 60)} contains itself, or is nested too deeply`);
  const inner = (item: unknown, key: string) => encode(item, `${path}.${key}`, documents, depth + 1);
  const pairs = (entries: [unknown, unknown][]) =>
    entries.map(([key, item]) => [inner(key, 'key'), inner(item, 'value')]);

  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (value === undefined) return { $type: 'undefined' };
  if (typeof value === 'number') {
    if (Object.is(value, -0)) return { $type: 'Number', value: '-0' };
    return Number.isFinite(value) ? value : { $type: 'Number', value: String(value) };
  }
  if (typeof value === 'bigint') return { $type: 'BigInt', value: String(value) };
  if (Array.isArray(value)) return Array.from(value, (item, index) => inner(item, String(index)));
  if (isPlainObject(value)) {
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    if (Object.hasOwn(value, '$type')) return { $type: 'Object', value: pairs(entries) };
    return Object.fromEntries(entries.map(([key, item]) => [key, inner(item, key)]));
  }
  if (value instanceof Date) return { $type: 'Date', value: value.toJSON() ?? 'invalid' };
  if (value instanceof Map) return { $type: 'Map', value: pairs([...value]) };
  if (value instanceof Set) return { $type: 'Set', value: [...value].map((item) => inner(item, 'item')) };
  if (value instanceof Uint8Array) return { $type: 'Buffer', value: Buffer.from(value).toString('base64') };
  if (Object(value)._bsontype === 'ObjectId') return { $type: 'ObjectId', value: String(value) };
  if (value instanceof mongoose.Document) {
    const model = modelNameOf(value);
    if (!model) return inner(value.toObject({ depopulate: true }), 'subdocument');
    const id = inner(value._id, '_id');
    documents?.set(JSON.stringify([model, id]), Promise.resolve(value));
    const unsaved = unsavedIn(value);
    return { $type: 'Document', model, id, ...(unsaved && { unsaved: inner(unsaved, 'unsaved'), isNew: value.isNew }) };
  }
  throw new TypeError(`${path} is ${typeof value === 'object' ? `a ${value.constructor?.name}` : `a ${typeof value}`}`);
}

/** Decodes a value, loading each document once. One that is gone becomes null. */
export async function decode(
  stored: unknown,
  connection: Connection,
  documents: Documents = new Map(),
): Promise<unknown> {
  const loaded = new Map<DocumentReference, Document | null>();
  const references: DocumentReference[] = [];
  // The first pass only finds the references, so that they load together.
  const plain = revive(stored, (reference) => references.push(reference));
  if (references.length === 0) return plain;
  await Promise.all(
    references.map(async (reference) => loaded.set(reference, await load(reference, connection, documents))),
  );
  return revive(stored, (reference) => loaded.get(reference));
}

/** The name of a document's model; nothing for a subdocument or for anything else. */
export function modelNameOf(value: unknown): string | undefined {
  return value instanceof mongoose.Document ? (value.constructor as Model<unknown>).modelName : undefined;
}

function revive(stored: unknown, resolve: (reference: DocumentReference) => unknown): unknown {
  const inner = (item: unknown) => revive(item, resolve);
  if (Array.isArray(stored)) return stored.map(inner);
  if (!isPlainObject(stored)) return stored;
  if (!Object.hasOwn(stored, '$type')) return mapValues(stored, inner);
  const tagged = stored as Tagged;
  switch (tagged.$type) {
    case 'undefined':
      return undefined;
    case 'Number':
      return Number(tagged.value);
    case 'BigInt':
      return BigInt(tagged.value);
    case 'Date':
      return new Date(tagged.value);
    case 'ObjectId':
      return new mongoose.Types.ObjectId(tagged.value);
    case 'Buffer':
      return Buffer.from(tagged.value, 'base64');
    case 'Set':
      return new Set(tagged.value.map(inner));
    case 'Map':
      return new Map(inner(tagged.value) as [unknown, unknown][]);
    case 'Object':
      return Object.fromEntries(inner(tagged.value) as [string, unknown][]);
    case 'Document':
      return resolve(tagged);
  }
}

function unsavedIn(document: Document): object | undefined {
  if (!document.isNew && !document.isModified()) return undefined;
  const fields = document.toObject({
    depopulate: true,
    getters: false,
    virtuals: false,
    transform: false,
    flattenMaps: true,
  });
  if (document.isNew) return fields;
  const valueAt = (path: string) => path.split('.').reduce((value, key) => value?.[key], fields);
  return document.directModifiedPaths().map((path) => [path, valueAt(path)]);
}

function load(reference: DocumentReference, connection: Connection, documents: Documents): Promise<Document | null> {
  const key = JSON.stringify([reference.model, reference.id]);
  const loading = documents.get(key) ?? fetchDocument(reference, connection);
  documents.set(key, loading);
  return loading;
}

async function fetchDocument(
  { model, id, unsaved, isNew }: DocumentReference,
  ours: Connection,
): Promise<Document | null> {
  const Model =
    [ours, ...mongoose.connections].find((connection) => connection.readyState !== 0 && connection.models[model])
      ?.models[model] ?? ours.models[model];
  if (!Model)
    throw new AuthError(
      'step_missing',
      `This worker has no connected Mongoose model "${model}". Import it from the config.`,
      { transient: true },
    );
  const [document, changes] = await Promise.all([Model.findById(revive(id, () => null)), decode(unsaved, ours)]);
  if (isNew) return document ?? new Model(changes);
  for (const [path, value] of (changes ?? []) as [string, unknown][]) document?.set(path, value);
  return document;
}
