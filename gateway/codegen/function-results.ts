import { relative, sep } from 'node:path';
import type { RouteConfig } from '../core/config.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { withSubschemas } from '../validation/subschemas.ts';
import type { ResultSchemas } from './route-schemas.ts';
import { TYPESCRIPT } from './schema.ts';

const GENERICS = { value: 'Postern.ValueOf', claims: 'Postern.ClaimsOf' };

/** One place where a schema stands for what a function returns. */
interface Mention {
  name: string;
  generic: string;
}

/** Types that follow from the functions' own return types. They name the functions, and the compiler does the rest. */
export class FunctionResults {
  /** Absent where a host hands the functions over. Their results are then unknown. */
  readonly #file: string | undefined;
  /** By the type that was written for each. */
  readonly #mentions = new Map<Json | undefined, Mention>();

  constructor(file: string | undefined) {
    this.#file = file;
  }

  /** The lines that a generated file in `folder` needs for these types. */
  imports(folder: string): string[] {
    const own = this.#file ? [`import type * as Functions from ${specifier(folder, this.#file)};`] : [];
    return ['import type * as Postern from "postern/functions";', ...own];
  }

  /** As the client reads it. */
  readonly schemaOf: ResultSchemas = (name, form) => {
    const generic = GENERICS[form];
    const type = `${generic}<${this.#typeOf(name)}>`;
    this.#mentions.set(type, { name, generic });
    return { [TYPESCRIPT]: type };
  };

  /** Nothing unless a function answers the route. */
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

  /** `schema` as a function reads it, with a `bigint` for a long number. The results of `leftOut` are not used. */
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

/** Under every `moduleResolution`, TypeScript finds `functions.ts` by the name `functions.js`. */
function specifier(folder: string, file: string): string {
  const path = relative(folder, file).replaceAll(sep, '/');
  const compiled = path.replace(/\.([cm]?)tsx?$/, '.$1js');
  return JSON.stringify(compiled.startsWith('../') ? compiled : `./${compiled}`);
}
