import { relative, sep } from 'node:path';
import type { RouteConfig } from '../core/config.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { withSubschemas } from '../validation/subschemas.ts';
import type { ResultSchemas } from './route-schemas.ts';
import { TYPESCRIPT } from './schema.ts';

const GENERICS = { value: 'Postern.ValueOf', claims: 'Postern.ClaimsOf' };

/** A use of a function's result in a schema. */
interface Mention {
  name: string;
  generic: string;
}

/** Writes types that refer to the functions' return types by name, for TypeScript to resolve. */
export class FunctionResults {
  /** The functions file. It is absent if a host passes the functions in, and their results are then unknown. */
  readonly #file: string | undefined;
  /** Each use of a result, by the TypeScript type that was written for it. */
  readonly #mentions = new Map<Json | undefined, Mention>();

  constructor(file: string | undefined) {
    this.#file = file;
  }

  /** The lines that a generated file in `folder` needs for these types. */
  imports(folder: string): string[] {
    const own = this.#file ? [`import type * as Functions from ${specifier(folder, this.#file)};`] : [];
    return ['import type * as Postern from "postern/functions";', ...own];
  }

  /** The schema of a function's result, as the client receives it. */
  readonly schemaOf: ResultSchemas = (name, form) => {
    const generic = GENERICS[form];
    const type = `${generic}<${this.#typeOf(name)}>`;
    this.#mentions.set(type, { name, generic });
    return { [TYPESCRIPT]: type };
  };

  /** The reply type of a route that a function answers, or undefined for any other route. */
  replyOf({ handler }: RouteConfig): string | undefined {
    return handler.kind === 'run' ? `Postern.ReplyOf<${this.#typeOf(handler.name)}>` : undefined;
  }

  /** The functions whose results are a part of `schema`. */
  namesIn(schema: JsonSchema): string[] {
    const names: string[] = [];
    this.#replace(schema, ({ name }) => {
      names.push(name);
      return name;
    });
    return names;
  }

  /**
   * Rewrites `schema` as a function receives it, where a long number is a `bigint`. Results of `leftOut` are
   * unknown.
   */
  asInput(schema: JsonSchema, leftOut: Set<string>): JsonSchema {
    return this.#replace(schema, ({ name, generic }) => {
      const run = leftOut.has(name) ? 'unknown' : this.#typeOf(name);
      return `${generic}<${run}, number | bigint>`;
    });
  }

  #typeOf(name: string): string {
    return this.#file ? `typeof Functions.${name}` : 'unknown';
  }

  #replace(schema: JsonSchema, typeFor: (mention: Mention) => string): JsonSchema {
    const mention = this.#mentions.get(schema[TYPESCRIPT]);
    if (mention) return { [TYPESCRIPT]: typeFor(mention) };
    return withSubschemas(schema, (inner) => (isMapping(inner) ? this.#replace(inner, typeFor) : inner));
  }
}

/**
 * The import path of the functions file. It ends in `.js`, which TypeScript resolves under every
 * `moduleResolution`.
 */
function specifier(folder: string, file: string): string {
  const path = relative(folder, file).replaceAll(sep, '/');
  const compiled = path.replace(/\.([cm]?)tsx?$/, '.$1js');
  return JSON.stringify(compiled.startsWith('../') ? compiled : `./${compiled}`);
}
