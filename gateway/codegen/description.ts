import { type Located, pointedAt, type SchemaFiles } from '../config/schema-files.ts';
import type { Config, Parameter } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping, type JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';
import { type Direction, SchemaBundle } from '../validation/schema-bundle.ts';
import type { Parameters } from './schema.ts';

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch'];
const JSON_TYPE = /[/+]json(;|$)|^\*\/\*$/;

/** One method at one path of an upstream. */
export interface Operation {
  method: string;
  /** As written, such as `products` and `{id}`. */
  segments: string[];
  item: Located;
  operation: Located;
}

/** An upstream's OpenAPI file. Only the operations that are asked about are read in depth. */
export class Description {
  readonly operations: Operation[] = [];
  /** The path of its first server, which its own paths are below. */
  readonly serverPath: string;
  readonly #files: SchemaFiles;
  readonly #bundles: Record<Direction, SchemaBundle>;

  constructor(file: string, files: SchemaFiles) {
    this.#files = files;
    this.#bundles = { request: new SchemaBundle(files, 'request'), reply: new SchemaBundle(files, 'reply') };
    const root = { file, value: files.read(file) };
    if (!/^3(\.|$)/.test(String(this.#at(root, 'openapi').value)))
      throw new Error(`${file} is not an OpenAPI 3.0 or 3.1 description. Convert a Swagger 2 file first.`);
    const server = String(pointedAt(root.value, '#/servers/0/url') ?? '');
    this.serverPath = server.replace(/^[^/]*\/\/[^/]*/, '').replace(/\/$/, '');
    for (const [path, item] of this.#entries(this.#at(root, 'paths'))) {
      for (const method of METHODS) {
        const operation = this.#at(item, method);
        const segments = path.split('/').filter(Boolean);
        if (operation.value)
          this.operations.push({ method: method.toUpperCase(), segments, item, operation });
      }
    }
  }

  /** The schema that holds what this direction's references point at. */
  root(direction: Direction): JsonSchema {
    return { $defs: this.#bundles[direction].$defs };
  }

  parameters({ item, operation }: Operation, place: 'path' | 'query'): Parameters {
    const all = [item, operation].flatMap((holder) => this.#entries(this.#at(holder, 'parameters')));
    const entries = all
      .filter(([, parameter]) => this.#at(parameter, 'in').value === place)
      .map(([, parameter]) => {
        const schema = this.#schema(parameter, 'request');
        const required = this.#at(parameter, 'required').value === true;
        return [this.#at(parameter, 'name').value, { schema, required }];
      });
    return Object.fromEntries(entries);
  }

  /** Absent unless it takes JSON. */
  body({ operation }: Operation): Parameter | undefined {
    const body = this.#at(operation, 'requestBody');
    const [, json] = this.#entries(this.#at(body, 'content')).find(([type]) => JSON_TYPE.test(type)) ?? [];
    return (
      json && { schema: this.#schema(json, 'request'), required: this.#at(body, 'required').value === true }
    );
  }

  /** For each success, the schema of its JSON, or else the type that the client reads it as. */
  replies({ operation }: Operation): (JsonSchema | string)[] {
    const all = this.#entries(this.#at(operation, 'responses'));
    const successes = all.filter(([status]) => status.startsWith('2'));
    const chosen = successes.length > 0 ? successes : all.filter(([status]) => status === 'default');
    return chosen.map(
      ([status, reply]) =>
        this.#content(reply) ?? (status === '204' || successes.length > 1 ? 'undefined' : 'unknown'),
    );
  }

  /** The same for each error, by `404`, `4XX` or `default`. */
  errors({ operation }: Operation): [string, JsonSchema | string][] {
    const all = this.#entries(this.#at(operation, 'responses'));
    const hasSuccess = all.some(([status]) => status.startsWith('2'));
    // With no success beside it, `default` is the success.
    return all
      .filter(([status]) => /^[345](\d\d|XX)$/i.test(status) || (status === 'default' && hasSuccess))
      .map(([status, reply]) => [status.replace('xx', 'XX'), this.#content(reply) ?? 'unknown']);
  }

  #content(reply: Located): JsonSchema | string | undefined {
    const content = this.#entries(this.#at(reply, 'content'));
    const [type, media] = content.find(([each]) => JSON_TYPE.test(each)) ?? content[0] ?? [];
    if (!type || !media) return undefined;
    if (JSON_TYPE.test(type)) return this.#schema(media, 'reply');
    return type.startsWith('text/') ? 'string' : 'Blob';
  }

  #schema({ file, value }: Located, direction: Direction): JsonSchema {
    const schema = this.#bundles[direction].adopt((isMapping(value) && value.schema) || {}, file);
    return isMapping(schema) ? schema : {};
  }

  #at({ file, value }: Located, key: string): Located {
    return this.#files.follow({ file, value: isMapping(value) ? own(value, key) : undefined });
  }

  #entries({ file, value }: Located): [string, Located][] {
    return Object.entries(typeof value === 'object' && value ? value : {})
      .filter(([key]) => !key.startsWith('x-'))
      .map(([key, inner]) => [key, this.#files.follow({ file, value: inner })]);
  }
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
