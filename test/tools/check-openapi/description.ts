// A reading of OpenAPI that shares nothing with the generator's, so that one cannot hide the other's faults.
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'query'];

export const isJson = (mediaType) => /[/+]json\s*(;|$)|^\*\/\*$/.test(mediaType);

export function readDocument(file) {
  const text = readFileSync(file, 'utf8');
  // Through JSON, so that what YAML's aliases share can be changed in one place alone.
  return JSON.parse(file.endsWith('.json') ? text : JSON.stringify(parse(text, { merge: true })));
}

export function resolve(document, value) {
  if (!value?.$ref) return value;
  if (!value.$ref.startsWith('#/'))
    throw new Error(`${value.$ref}: bundle the description into one file first`);
  const steps = decodeURIComponent(value.$ref).split('/').slice(1);
  const target = steps.reduce((at, step) => at?.[step.replaceAll('~1', '/').replaceAll('~0', '~')], document);
  return resolve(document, target);
}

/** The schema, and all that it takes in through `$ref` and `allOf`. */
export function partsOf(document, schema) {
  const parts = new Set([schema ?? {}]);
  for (const part of parts) {
    if (part.$ref) parts.add(resolve(document, part));
    for (const member of part.allOf ?? []) parts.add(member);
  }
  return [...parts];
}

export const isBinary = (document, mediaType, media) =>
  partsOf(document, media?.schema).some(
    ({ format }) => format === 'binary' || (format === 'byte' && mediaType === '*/*'),
  );

export function operationsOf(document) {
  return Object.entries(document.paths ?? {}).flatMap(([path, written]) => {
    const item = resolve(document, written);
    return METHODS.filter((method) => item[method]).map((method) => {
      const operation = item[method];
      const all = [...(item.parameters ?? []), ...(operation.parameters ?? [])].map((each) =>
        resolve(document, each),
      );
      const parameters = [...new Map(all.map((each) => [`${each.in} ${each.name}`, each])).values()];
      const [server] = [operation, item, document].flatMap(({ servers }) => servers ?? []);
      const url = (server?.url ?? '').replace(
        /\{(.*?)\}/g,
        (_, name) => server.variables?.[name]?.default ?? name,
      );
      return {
        method: method.toUpperCase(),
        path,
        base: new URL(url, 'http://unused').pathname.replace(/\/$/, ''),
        parameters,
        body: resolve(document, operation.requestBody),
        responses: Object.entries(operation.responses ?? {}).map(([status, reply]) => [
          status,
          resolve(document, reply),
        ]),
      };
    });
  });
}

/** Text that only arrives whole if it is escaped rightly. */
const AWKWARD = 'a b,ü&c=+';
const MAX_DEPTH = 12;

/** No request can fit the description. */
export class NoSample extends Error {}

/** A value for a request. An object has its required fields, and at the top all of them. */
export function sampleOf(document, schema, depth = 0) {
  if (depth > MAX_DEPTH) throw new NoSample('a required field contains itself');
  const parts = partsOf(document, schema);
  const targetOf = (member) => resolve(document, member);
  const choices = new Map();
  for (const part of parts) {
    const members = part.oneOf ?? part.anyOf ?? [];
    const chosen =
      members.find((each) => parts.includes(targetOf(each))) ?? members.find((each) => each.type !== 'null');
    if (!chosen) continue;
    choices.set(part, chosen);
    parts.push(...partsOf(document, chosen).filter((each) => !parts.includes(each)));
  }
  const first = (keyword) => parts.find((part) => part[keyword] !== undefined)?.[keyword];
  if (first('const') !== undefined) return first('const');
  if (first('enum')) return first('enum').find((value) => value !== null);

  const implied = (first('properties') && 'object') ?? (first('items') && 'array') ?? 'string';
  const types = new Set(parts.flatMap(({ type }) => (typeof type === 'string' ? type : [])));
  if (types.has('integer')) types.delete('number');
  if (types.size > 1) throw new NoSample(`a value must be both ${[...types].join(' and ')}`);
  const type = [first('type') ?? implied].flat().find((each) => each !== 'null');
  const inner = (each) => sampleOf(document, each, depth + 1);
  if (type === 'integer' || type === 'number') return 7;
  if (type === 'boolean') return true;
  if (type === 'array')
    return (
      first('prefixItems')?.map(inner) ?? (depth < 3 ? [inner(first('items')), inner(first('items'))] : [])
    );
  if (type !== 'object') return type ? AWKWARD : null;

  const required = parts.flatMap((part) => (Array.isArray(part.required) ? part.required : []));
  const fields = parts.flatMap((part) => Object.entries(part.properties ?? {}));
  const names = new Set(depth === 0 ? [...fields.map(([name]) => name), ...required] : required);
  const value = {};
  for (const name of names) {
    const allOf = fields.filter(([each]) => each === name).map(([, field]) => field);
    if (!partsOf(document, { allOf }).some((part) => part.readOnly)) value[name] = inner({ allOf });
  }
  const { propertyName, mapping = {} } = first('discriminator') ?? {};
  const targets = [...choices.values()].map(targetOf);
  const isChosen = (to) =>
    targets.includes(targetOf({ $ref: to.includes('/') ? to : `#/components/schemas/${to}` }));
  const tag = Object.keys(mapping).find((key) => isChosen(mapping[key]));
  if (tag && typeof value[propertyName] === 'string') value[propertyName] = tag;
  return value;
}
