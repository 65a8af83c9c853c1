import type { Located, SchemaFiles } from '../config/schema-files.ts';
import type { Config, Parameter } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { OpenApiFile, serverPath } from '../validation/openapi-file.ts';
import { type Direction, SchemaBundle } from '../validation/schema-bundle.ts';
import { SchemaGraph } from '../validation/schema-graph.ts';
import { correctSpelling, type Vocabulary } from '../validation/spelling.ts';
import { arrayOrEmpty } from './schema.ts';

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace', 'query'];
const JSON_TYPE = /[/+]json\s*(;|$)|^\*\/\*$/i;
const STYLES = ['simple', 'label', 'matrix', 'form', 'spaceDelimited', 'pipeDelimited', 'deepObject'];

/** The field names of all OpenAPI objects, against which misspelt keys are checked. */
const FIELDS: Vocabulary = {
  significant: [
    ...METHODS,
    ...['paths', 'servers', 'parameters', 'requestBody', 'responses', 'content', 'schema', 'encoding'],
    ...['required', 'style', 'explode', '$ref'],
  ],
  others: [
    'name',
    'in',
    'url',
    'description',
    'headers',
    'example',
    'examples',
    'schemes',
    'default',
    'enum',
  ],
};

/** One method at one path of an upstream. */
export interface Operation {
  method: string;
  /** The path's segments as written, such as `products` and `{id}`. */
  segments: string[];
  endsInSlash: boolean;
  /** A query that is written into the path, with its `?`. */
  search: string;
  /** The base path of each of its servers: first with the variables' defaults filled in, then as written. */
  serverPaths: string[];
  item: Located;
  operation: Located;
}

/** A parameter, or a field of a form, and the way in which its value is written. */
export interface StyledParameter extends Parameter {
  /** One of OpenAPI's styles, or `json`. */
  style: string;
  explode: boolean;
}

export interface RequestBody extends Parameter {
  /** The body's JSON media type if it has one, and otherwise all its media types. */
  mediaTypes: string[];
  isJson: boolean;
  /** The fields of a form that have a style of their own. */
  encodings: Record<string, Pick<StyledParameter, 'style' | 'explode'>>;
}

/** An upstream's OpenAPI file. Only the operations that are asked about are read in depth. */
export class Description {
  readonly operations: Operation[] = [];
  readonly #files: SchemaFiles;
  readonly #file: OpenApiFile;
  readonly #graph: SchemaGraph;
  readonly #bundles: Record<Direction, SchemaBundle>;
  readonly #fields = new Map<Json | undefined, JsonSchema>();

  constructor(file: string, files: SchemaFiles) {
    this.#files = files;
    this.#graph = new SchemaGraph(files);
    this.#bundles = { request: new SchemaBundle(files, 'request'), reply: new SchemaBundle(files, 'reply') };
    this.#file = new OpenApiFile(file, files, (holder) => this.#fieldsOf(holder));
    const { root } = this.#file;
    if (!this.#file.isVersion3)
      throw new Error(
        `${file} is not an OpenAPI 3.0 or 3.1 (or 3.2) description. Convert a Swagger 2 file first.`,
      );
    for (const [written, item] of this.#entries(this.#at(root, 'paths'))) {
      const [, path = '', search = ''] = /^([^?#]*)([^#]*)/.exec(written) ?? [];
      const place = { segments: path.split('/').filter(Boolean), endsInSlash: path.endsWith('/'), search };
      const usual = METHODS.map((method) => [method, this.#at(item, method)] as const);
      for (const [method, operation] of [
        ...usual,
        ...this.#entries(this.#at(item, 'additionalOperations')),
      ]) {
        if (!operation.value) continue;
        const serverPaths = this.#serverPaths([operation, item, root]);
        this.operations.push({ method: method.toUpperCase(), ...place, serverPaths, item, operation });
      }
    }
  }

  /** The root schema that the references in request schemas, or in reply schemas, point into. */
  root(direction: Direction): JsonSchema {
    return { $defs: this.#bundles[direction].$defs };
  }

  parameters(
    { item, operation }: Operation,
    place: 'path' | 'query' | 'header',
  ): Record<string, StyledParameter> {
    const all = [item, operation].flatMap((holder) => this.#entries(this.#at(holder, 'parameters')));
    const entries = all.flatMap(([, parameter]) => {
      const location = String(this.#at(parameter, 'in').value).toLowerCase();
      // OpenAPI 3.2's `querystring` is one object for the whole query, as an exploded form is.
      const isWholeQuery = location === 'querystring' && place === 'query';
      if (location !== place && !isWholeQuery) return [];
      const [[mediaType, media] = []] = this.#entries(this.#at(parameter, 'content'));
      const styled = {
        schema: this.#schema(media ?? parameter, 'request'),
        required: this.#isTrue(parameter, 'required'),
        ...this.#style(parameter, place === 'query' ? 'form' : 'simple'),
      };
      if (mediaType && !isWholeQuery) {
        if (JSON_TYPE.test(mediaType)) styled.style = 'json';
        else styled.schema = { type: 'string' };
      }
      return [[this.#at(parameter, 'name').value, styled]];
    });
    return Object.fromEntries(entries);
  }

  body({ operation }: Operation): RequestBody | undefined {
    const body = this.#at(operation, 'requestBody');
    const required = this.#isTrue(body, 'required');
    const content = this.#entries(this.#at(body, 'content'));
    const jsons = content.filter(([type, media]) => JSON_TYPE.test(type) && !this.#isBinary(type, media));
    const plain = jsons.find(([type]) => /^(application\/json\b(?!-)|\*\/\*)/i.test(type));
    const [type, json] = plain ?? jsons[0] ?? [];
    if (type && json) {
      const mediaTypes = [plain ? 'application/json' : type];
      return { schema: this.#schema(json, 'request'), required, mediaTypes, isJson: true, encodings: {} };
    }
    if (content.length === 0) return undefined;
    const mediaTypes = content.map(([each]) => each.replace(/\s*;.*/, '').toLowerCase());
    const [, form] = content[mediaTypes.indexOf('application/x-www-form-urlencoded')] ?? [];
    const encodings = (form ? this.#entries(this.#at(form, 'encoding')) : []).flatMap(([name, encoding]) =>
      ['style', 'explode'].some((key) => this.#at(encoding, key).value !== undefined)
        ? [[name, this.#style(encoding, 'form')]]
        : [],
    );
    const schema = form ? this.#schema(form, 'request') : {};
    return { schema, required, mediaTypes, isJson: false, encodings: Object.fromEntries(encodings) };
  }

  /**
   * For each success status, the schema of its JSON, or else the TypeScript type that the client reads it as.
   * If there are several JSON media types, the one that `accept` asks for is used, or else the first.
   */
  replies(operation: Operation, accept?: string): (JsonSchema | string)[] {
    return this.successes(operation, accept).map(([, reply]) => reply);
  }

  /** Like `replies`, but pairs each reply with its status. */
  successes({ operation }: Operation, accept?: string): [string, JsonSchema | string][] {
    const all = this.#entries(this.#at(operation, 'responses'));
    const successes = all.filter(([status]) => status.startsWith('2'));
    const chosen = isDefaultAnError(all) ? successes : all.filter(([status]) => status === 'default');
    return chosen.map(([status, reply]) => [
      status,
      this.#content(reply, accept) ?? (status === '204' || successes.length > 1 ? 'undefined' : 'unknown'),
    ]);
  }

  /** The body of each error, paired with its status: `404`, `4XX` or `default`. */
  errors({ operation }: Operation): [string, JsonSchema | string][] {
    const all = this.#entries(this.#at(operation, 'responses'));
    return all
      .filter(
        ([status]) => /^[345](\d\d|XX)$/i.test(status) || (status === 'default' && isDefaultAnError(all)),
      )
      .map(([status, reply]) => [status.replace('xx', 'XX'), this.#content(reply) ?? 'unknown']);
  }

  #content(reply: Located, accept = ''): JsonSchema | string | undefined {
    const content = this.#entries(this.#at(reply, 'content'));
    if (content.length === 0) {
      this.#noteMisplaced(reply, ['schema', 'application/json'], '"content", a media type and "schema"');
      return undefined;
    }
    const jsons = content.filter(([type, media]) => JSON_TYPE.test(type) && !this.#isBinary(type, media));
    const [, json] = askedFor(accept, jsons) ?? jsons[0] ?? [];
    if (json) return this.#schema(json, 'reply');
    const read = content.map(([type]) => (/^text\//i.test(type) ? 'string' : 'Blob'));
    return [...new Set(read)].join(' | ');
  }

  #isBinary(mediaType: string, media: Located): boolean {
    const parts = this.#graph.parts(this.#at(media, 'schema')).map((part) => this.#graph.keywords(part));
    // Under JSON, `byte` is a string in base64. Generators for Java also write it for raw bytes of any type.
    const isRaw = ({ format, contentMediaType, contentEncoding }: JsonSchema) =>
      format === 'binary' ||
      (mediaType === '*/*' && (format === 'byte' || (contentMediaType && !contentEncoding)));
    return parts.some(isRaw);
  }

  #style(holder: Located, usual: string): Pick<StyledParameter, 'style' | 'explode'> {
    const written = String(this.#at(holder, 'style').value ?? usual);
    const known = STYLES.find((each) => each.toLowerCase() === written.toLowerCase());
    if (!known) {
      const mistake = {
        key: 'style',
        message: `"${written}" is not a style`,
        hint: `Known here: ${STYLES.join(', ')}.`,
      };
      this.#files.noteMistake({ file: holder.file, holder: holder.value, ...mistake });
    }
    const style = known ?? usual;
    const isWritten = this.#at(holder, 'explode').value !== undefined;
    return { style, explode: isWritten ? this.#isTrue(holder, 'explode') : style === 'form' };
  }

  /** The base paths of the servers that apply to an operation. */
  #serverPaths(holders: Located[]): string[] {
    const paths = this.#file.servers(holders).flatMap((server) => {
      const written = String(this.#at(server, 'url').value ?? '');
      const variables = new Map(this.#entries(this.#at(server, 'variables')));
      const filled = written.replace(/\{([^}]*)\}/g, (whole, name: string) => {
        const variable = variables.get(name);
        return String((variable && this.#at(variable, 'default').value) ?? whole);
      });
      // In a URL such as `{baseUrl}`, the variable hides the path. So an empty path counts only once it is filled in.
      const writtenPath = serverPath(written);
      return writtenPath === '' ? [serverPath(filled)] : [serverPath(filled), writtenPath];
    });
    return paths.length > 0 ? [...new Set(paths)] : [''];
  }

  #schema(holder: Located, direction: Direction): JsonSchema {
    const written = this.#fieldsOf(holder).schema;
    if (written === undefined)
      this.#noteMisplaced(holder, ['type', 'properties', 'items', 'allOf'], '"schema"');
    const schema = this.#bundles[direction].adopt(written ?? {}, holder.file);
    return isMapping(schema) ? schema : {};
  }

  #noteMisplaced(holder: Located, keys: string[], rightPlace: string): void {
    const key = keys.find((each) => Object.hasOwn(this.#fieldsOf(holder), each));
    if (!key) return;
    const hint = `A schema goes under ${rightPlace}.`;
    this.#files.noteMistake({
      file: holder.file,
      holder: holder.value,
      key,
      message: `"${key}" is ignored here`,
      hint,
    });
  }

  #isTrue(holder: Located, key: string): boolean {
    return String(this.#at(holder, key).value).toLowerCase() === 'true';
  }

  #fieldsOf(holder: Located): JsonSchema {
    return remembered(this.#fields, holder.value, () => correctSpelling(holder, FIELDS, this.#files));
  }

  #at(holder: Located, key: string): Located {
    return this.#file.at(holder, key);
  }

  /** A single value counts as a list of one. */
  #entries({ file, value }: Located): [string, Located][] {
    return this.#file.entriesOf({ file, value: isMapping(value) ? value : arrayOrEmpty(value ?? undefined) });
  }
}

/** Whether `default` describes errors. If no success or redirect is listed beside it, it describes the success. */
const isDefaultAnError = (responses: [string, Located][]) =>
  responses.some(([status]) => /^[23]/.test(status) && status !== '304');

/**
 * Finds the content for the first described media type in `accept`. A match with the same parameters is
 * preferred.
 */
function askedFor(accept: string, content: [string, Located][]): [string, Located] | undefined {
  const whole = (type: string) => type.replace(/\s/g, '').toLowerCase();
  const bare = (type: string) => whole(type).replace(/;.*/, '');
  const matching = (wanted: string) =>
    [whole, bare].flatMap((spelt) => content.filter(([type]) => spelt(type) === spelt(wanted)));
  return accept.split(',').flatMap(matching)[0];
}

/** The description of each upstream that has one. */
export function readDescriptions({ upstreams }: Config, files: SchemaFiles): Map<string, Description> {
  const described = Object.values(upstreams).flatMap(({ name, openapi }) => {
    try {
      return openapi ? [[name, new Description(openapi, files)] as const] : [];
    } catch (error) {
      throw new Error(`upstreams.${name}.openapi: ${messageOf(error)}`);
    }
  });
  return new Map(described);
}
