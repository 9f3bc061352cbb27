// What a Mongoose schema says about its fields, and what a document has of them.
import type { Document, Schema, SchemaType } from 'mongoose';

const cache = new WeakMap<Schema, Map<string, SchemaType>>();

/** Every path of a schema, those inside its subdocuments too. */
export function pathsOf(schema: Schema): Map<string, SchemaType> {
  const within = (inner: Schema, prefix: string, outer: Schema[]): [string, SchemaType][] =>
    Object.entries(inner.paths).flatMap(([name, type]) => [
      [prefix + name, type] as [string, SchemaType],
      // A schema can contain itself.
      ...(type.schema && !outer.includes(type.schema)
        ? within(type.schema, `${prefix}${name}.`, [...outer, type.schema])
        : []),
    ]);
  const paths = cache.get(schema) ?? new Map(within(schema, '', [schema]));
  cache.set(schema, paths);
  return paths;
}

/** The projection that a query of this schema has by default. */
export function defaultProjection(schema: Schema): Record<string, 0> {
  const hidden = [...pathsOf(schema)].filter(([, type]) => Reflect.get(type, 'selected') === false);
  return Object.fromEntries(hidden.map(([path]) => [path, 0]));
}

/** Whether the query that gave a document left out any of these fields: by default, any at all. */
export function lacksFields(document: Document, fields: Iterable<string> = pathsOf(document.schema).keys()): boolean {
  return [...fields].some((field) => !document.isSelected(field));
}

/** A document's fields as MongoDB would get them, whatever the schema's `toObject` options are. */
export function storedFieldsOf(document: Document): Record<string, unknown> {
  return document.toObject({ depopulate: true, getters: false, virtuals: false, transform: false, flattenMaps: true });
}

/** The value at a dotted path of a plain object. */
export function valueAt(fields: unknown, path: string): unknown {
  return path.split('.').reduce((value, key) => Object(value)[key], fields);
}
