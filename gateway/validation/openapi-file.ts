import type { Located, SchemaFiles } from '../config/schema-files.ts';
import { isMapping, type JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';

/** Returns an object's fields. A reader that corrects misspelt keys passes its own. */
type FieldReader = (holder: Located) => JsonSchema;

const fieldsAsWritten: FieldReader = ({ value }) => (isMapping(value) ? value : {});

/** Walks an OpenAPI description for generated types and mocks. It follows each `$ref`, also into other files. */
export class OpenApiFile {
  readonly root: Located;
  readonly #files: SchemaFiles;
  readonly #fieldsOf: FieldReader;

  constructor(file: string, files: SchemaFiles, fieldsOf = fieldsAsWritten) {
    this.#files = files;
    this.#fieldsOf = fieldsOf;
    this.root = { file, value: files.read(file) };
  }

  get isVersion3(): boolean {
    return /^3(\.|$)/.test(String(this.at(this.root, 'openapi').value));
  }

  /** The value under `key`, or what it refers to. */
  at(holder: Located, key: string): Located {
    return this.#files.follow(this.written(holder, key));
  }

  /** The value under `key` as it is written. Use it for data such as an example, where `$ref` is an ordinary key. */
  written(holder: Located, key: string): Located {
    return { file: holder.file, value: own(this.#fieldsOf(holder), key) };
  }

  /** The entries of the mapping or list under `key`. */
  entries(holder: Located, key: string): [string, Located][] {
    return this.entriesOf(this.at(holder, key));
  }

  /** The entries of a mapping or list, without its `x-` extensions. */
  entriesOf({ file, value }: Located): [string, Located][] {
    return Object.entries(typeof value === 'object' && value !== null ? value : {})
      .filter(([name]) => !name.startsWith('x-'))
      .map(([name, inner]) => [name, this.#files.follow({ file, value: inner })]);
  }

  /** The servers of the first of `holders` that lists any. Pass an operation, its path item and the root. */
  servers(holders: Located[]): Located[] {
    const listed = holders.map((holder) => this.entries(holder, 'servers')).find((list) => list.length > 0);
    return (listed ?? []).map(([, server]) => server);
  }
}

/** The path in a server's URL, with no trailing slash. The text before it is a host, or a variable for one. */
export function serverPath(url: string): string {
  return url.replace(/^([^/]*\/\/)?[^/]*/, '').replace(/\/$/, '');
}
