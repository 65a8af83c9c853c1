// For each operation: the call that the manual prescribes, and the request that OpenAPI prescribes.
import assert from 'node:assert/strict';
import { isBinary, isJson, sampleOf } from './description.ts';

const FORM = 'application/x-www-form-urlencoded';
const VERBS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
const MARKS = { form: '$comma', spaceDelimited: '$space', pipeDelimited: '$pipe' };
const SEPARATORS = { form: ',', spaceDelimited: '%20', pipeDelimited: '%7C' };

const isStructure = (value) => typeof value === 'object' && value !== null;
const isObject = (value) => isStructure(value) && !Array.isArray(value);
const flat = (value) => (isObject(value) ? Object.entries(value).flat() : [value].flat());

function styled(document, parameter) {
  const [[mediaType, media] = []] = Object.entries(parameter.content ?? {});
  const style =
    mediaType && isJson(mediaType)
      ? 'json'
      : (parameter.style ?? (parameter.in === 'path' ? 'simple' : 'form'));
  const value = sampleOf(document, (media ?? parameter).schema);
  return { name: parameter.name, style, explode: parameter.explode ?? style === 'form', value };
}

/** RFC 6570's expansion of `{name}`, `{.name}` or `{;name}`. */
function expand({ name, style, explode, value }) {
  const prefix = { label: '.', matrix: ';' }[style] ?? '';
  const named = (text) => (style === 'matrix' ? `${name}=${text}` : text);
  if (!explode) return prefix + named(flat(value).map(encodeURIComponent).join(','));
  const items = isObject(value)
    ? Object.entries(value).map((entry) => entry.map(encodeURIComponent).join('='))
    : flat(value).map((item) => named(encodeURIComponent(item)));
  return prefix + items.join(prefix || ',');
}

const clientName = (name) => name.replace(/[^\w-]/g, '_');

function placeholder({ name, style, explode, value }) {
  const hasStar = explode && (isObject(value) || (Array.isArray(value) && style !== 'simple'));
  const prefix = { label: '.', matrix: hasStar && isObject(value) ? ';' : `;${name}=` }[style] ?? '';
  return `${prefix}[${clientName(name)}${hasStar ? '*' : ''}]`;
}

function bracketed(name, value) {
  if (!isStructure(value)) return [[name, String(value)]];
  return Object.entries(value).flatMap(([key, item]) => bracketed(`${name}[${key}]`, item));
}

/** `given` is what the caller writes. `pairs` must arrive: a name, and then one value or its joined items. */
function queryPart({ name, style, explode, value }) {
  if (style === 'json')
    return { given: { [name]: { $json: value } }, pairs: [[name, JSON.stringify(value)]] };
  if (!isStructure(value))
    return { given: { [name]: value }, pairs: value === null ? [] : [[name, String(value)]] };
  if (style === 'deepObject' || (Array.isArray(value) && value.some(isStructure)))
    return { given: { [name]: isObject(value) ? value : { $deep: value } }, pairs: bracketed(name, value) };
  if (!explode) {
    const pairs = [[name, ...flat(value).map(String)]];
    return { given: { [name]: { [MARKS[style]]: value } }, pairs, separator: SEPARATORS[style] };
  }
  const given = isObject(value) ? value : { [name]: value };
  const pairsOf = ([key, item]) =>
    isObject(item) ? bracketed(key, item) : [item].flat().map((each) => [key, String(each)]);
  return { given, pairs: Object.entries(given).flatMap(pairsOf) };
}

function query(parameters) {
  const parts = parameters.map(queryPart);
  const decode = (text) => decodeURIComponent(text.replaceAll('+', ' '));
  const read = (pair) => {
    const [name, value] = pair.split('=');
    const { separator } = parts[parameters.findIndex((each) => each.name === decode(name))] ?? {};
    return [name, ...(separator ? value.split(separator) : [value])].map(decode);
  };
  return {
    given: Object.assign({}, ...parts.map((part) => part.given)),
    check: (text) =>
      assert.deepEqual(
        text.split('&').filter(Boolean).map(read).sort(),
        parts.flatMap((part) => part.pairs).sort(),
      ),
  };
}

/** `source` is the option that gives the body, as code. */
function payload(document, { method, body }) {
  const content = ['GET', 'HEAD'].includes(method) ? [] : Object.entries(body?.content ?? {});
  if (content.length === 0) return { check: (text) => assert.equal(text, '') };
  const jsons = content.filter(([type, media]) => isJson(type) && !isBinary(document, type, media));
  const [type, media] =
    jsons.find(([each]) => /^(application\/json|\*\/\*)(;|$)/.test(each)) ?? jsons[0] ?? content[0];
  if (jsons.length > 0) {
    const json = sampleOf(document, media.schema);
    const isPlain = /^(application\/json|\*\/\*)(;|$)/.test(type);
    return {
      type: isPlain ? 'application/json' : type,
      isLabelled: !isPlain,
      source: `json: ${JSON.stringify(json)}`,
      check: (text) => assert.deepEqual(JSON.parse(text), json),
    };
  }
  if (type.startsWith(FORM)) {
    const fields = Object.entries(sampleOf(document, { type: 'object', allOf: [media.schema ?? {}] })).map(
      ([name, value]) => {
        const { style = 'form', explode = style === 'form' } = media.encoding?.[name] ?? {};
        const hasStyle = ['style', 'explode'].some((key) => key in (media.encoding?.[name] ?? {}));
        return { name, value, explode, style: isObject(value) && !hasStyle ? 'json' : style };
      },
    );
    const form = query(fields);
    return { type: FORM, source: `form: ${JSON.stringify(form.given)}`, check: form.check };
  }
  const check = (text) => assert.match(text, /some bytes/);
  if (type.startsWith('multipart/form-data'))
    return { type: 'multipart/form-data', source: 'body: multipart', check };
  const exact = type.replace('*/*', 'application/*').replace('*', 'other');
  return { type: exact, source: `body: new Blob(["some bytes"], { type: ${JSON.stringify(exact)} })`, check };
}

/** `prefix` is the path of the catch-all route. `check` takes the request that arrived. */
export function callFor(document, operation, prefix) {
  const { method, base, parameters } = operation;
  const at = (place) => parameters.filter((each) => each.in === place).map((each) => styled(document, each));
  const [, path, fixedQuery] = /^([^?#]*)([^#]*)/.exec(operation.path);
  const inPath = [...path.matchAll(/\{(.*?)\}/g)].map(
    ([, name]) => at('path').find((each) => each.name === name) ?? { name, style: 'simple', value: 'a' },
  );
  const fill = (write) =>
    path
      .replace(/[[\]]/g, encodeURIComponent)
      .replace(/\{(.*?)\}/g, (_, name) => write(inPath.find((each) => each.name === name)));
  const isBareRoot = path === '/' && base === '';
  const key = prefix + (isBareRoot ? '' : fill(placeholder)) + fixedQuery;

  const search = query(at('query'));
  const body = payload(document, operation);
  const required = parameters.filter(
    (each) =>
      each.in === 'header' && each.required && !/^(accept|content-type|authorization)$/i.test(each.name),
  );
  const headers = Object.fromEntries(required.map(({ name }) => [name.toLowerCase(), 'a']));
  if (body.isLabelled) headers['content-type'] = body.type;
  const params = Object.fromEntries(inPath.map(({ name, value }) => [clientName(name), value]));
  const options = Object.entries({ params, query: search.given, headers })
    .map(([name, value]) => `${name}: ${JSON.stringify(value)}`)
    .concat(body.source ?? []);
  const start = VERBS.includes(method) ? `api.${method.toLowerCase()}(` : `api.request("${method}", `;

  function check(arrived) {
    const [, arrivedPath, arrivedQuery] = /^([^?]*)(.*)/.exec(arrived.url);
    assert.equal(`${arrived.method} ${arrivedPath}`, `${method} ${base}${fill(expand)}`);
    assert.ok(arrivedQuery.startsWith(fixedQuery), `the query lacks ${fixedQuery}`);
    search.check(arrivedQuery.slice(fixedQuery.length + 1));
    for (const [name, value] of Object.entries(headers)) assert.equal(arrived.headers[name], value);
    assert.equal(arrived.headers['content-type']?.split(';')[0], body.type?.split(';')[0]);
    body.check(arrived.body.toString());
  }

  const isPlain = ({ style, explode, value }) =>
    style !== 'json' && (!isStructure(value) || (explode && style === 'form' && !isObject(value)));
  return {
    key,
    source: `${start}${JSON.stringify(key)}, { ${options.join(', ')} })`,
    headers: required.map(({ name }) => name.toLowerCase()),
    hasPlainQuery: at('query').every(isPlain),
    hasPlainNames: inPath.every(({ name }) => name === clientName(name)),
    check,
  };
}
