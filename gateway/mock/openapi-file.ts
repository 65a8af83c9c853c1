import type { Located, SchemaFiles } from '../config/schema-files.ts';
import { isMapping } from '../core/json.ts';
import { own } from '../routing/url.ts';

/** Walks an OpenAPI description, following each `$ref` on the way, also into other files. */
export class OpenApiFile {
  readonly root: Located;
  readonly #files: SchemaFiles;

  constructor(file: string, files: SchemaFiles) {
    this.#files = files;
    this.root = { file, value: files.read(file) };
    if (!/^3(\.|$)/.test(String(this.at(this.root, 'openapi').value)))
      throw new Error(`${file} is not an OpenAPI 3 description.`);
  }

  at(holder: Located, key: string): Located {
    return this.#files.follow(this.written(holder, key));
  }

  /** The value as it stands, for data in which a `$ref` is no reference. */
  written({ file, value }: Located, key: string): Located {
    return { file, value: isMapping(value) ? own(value, key) : undefined };
  }

  /** Of the mapping or list under `key`, less its `x-` extensions. */
  entries(holder: Located, key: string): [string, Located][] {
    const { file, value } = this.at(holder, key);
    return Object.entries(typeof value === 'object' && value !== null ? value : {})
      .filter(([name]) => !name.startsWith('x-'))
      .map(([name, inner]) => [name, this.#files.follow({ file, value: inner })]);
  }
}
