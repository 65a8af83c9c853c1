import type { Located, SchemaFiles } from '../config/schema-files.ts';
import { messageOf } from '../core/errors.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { own } from '../routing/url.ts';
import { correctedKeywords } from './spelling.ts';

export const CHOICES = ['oneOf', 'anyOf'];

/** The property that tells a union's members apart, and the values that it has in one of them. */
export interface Tag {
  property: string;
  values: Json[];
}

/** How the schemas in some files are built from one another. */
export class SchemaGraph {
  readonly #files: SchemaFiles;
  readonly #keywords = new Map<Json | undefined, JsonSchema>();
  readonly #targets = new Map<Json | undefined, Located>();

  constructor(files: SchemaFiles) {
    this.#files = files;
  }

  keywords(schema: Located): JsonSchema {
    return remembered(this.#keywords, schema.value, () => correctedKeywords(schema, this.#files));
  }

  /** The schema that this schema's `$ref` points to. */
  target(schema: Located): Located | undefined {
    const { $ref } = this.keywords(schema);
    if (typeof $ref !== 'string') return undefined;
    return remembered(this.#targets, schema.value, () => this.find($ref, schema.file));
  }

  /** The schema that `ref` names. An OpenAPI response or request body stands for the schema of its JSON. */
  find(ref: string, from: string): Located {
    const found = this.#files.find(ref, from);
    const { file, value } = /\/(responses|requestBodies)\/[^/]+$|\/requestBody$/.test(ref)
      ? this.#files.follow(found)
      : found;
    const content = isMapping(value) && isMapping(value.content) ? Object.entries(value.content) : [];
    if (!content.some(([type]) => type.includes('/'))) return found;
    const [, media] = content.find(([type]) => /json|^\*\/\*/i.test(type)) ?? [];
    if (!isMapping(media)) throw new Error(`${ref} is not a schema, and has no JSON under "content"`);
    return { file, value: media.schema ?? {} };
  }

  members(schema: Located, keyword: string): Located[] {
    const list = this.keywords(schema)[keyword];
    return Array.isArray(list) ? list.map((value) => ({ file: schema.file, value })) : [];
  }

  /** The schema, and all that a value must fit along with it through `$ref` and `allOf`. */
  parts(schema: Located): Located[] {
    return this.#closure(schema, ['allOf']);
  }

  /** Whether validating a value against `from` can lead to validating the same value against `to`. */
  leadsTo(from: Located, to: Json | undefined): boolean {
    return this.#closure(from, ['allOf', ...CHOICES]).some(({ value }) => value === to);
  }

  /** Whether a `oneOf` or `anyOf` of the schema, or of an `allOf` member written in it, leads back to it. */
  listsItsChildren(schema: Located): boolean {
    return [schema, ...this.members(schema, 'allOf')]
      .flatMap((part) => CHOICES.flatMap((keyword) => this.members(part, keyword)))
      .some((member) => this.leadsTo(member, schema.value));
  }

  /** The names of the properties that any part of the schema marks with `flag`, such as `readOnly`. */
  flagged(schema: Located, flag: string): string[] {
    const hasFlag = (property: Located) =>
      this.parts(property).some((part) => this.keywords(part)[flag] === true);
    return this.#properties(schema).flatMap(([name, property]) => (hasFlag(property) ? name : []));
  }

  required(schema: Located): Json[] {
    return this.parts(schema).flatMap((part) => this.keywords(part).required ?? []);
  }

  /**
   * The discriminator values of one member of a union, by the union's discriminator or one that the member
   * inherits. With `byName`, a member that the union's mapping leaves out gets its schema's name.
   */
  tagOf(member: Located, union: Located, siblings: Located[], byName: boolean): Tag | undefined {
    const target = this.target(member);
    if (!target) return undefined;
    const isUnionItself = CHOICES.some((keyword) => this.keywords(target)[keyword]);
    if (isUnionItself && target.value !== union.value) return undefined;
    const holder = [union, ...this.parts(target)].find((part) =>
      isMapping(this.keywords(part).discriminator),
    );
    const discriminator = holder && this.keywords(holder).discriminator;
    if (!holder || !isMapping(discriminator) || typeof discriminator.propertyName !== 'string')
      return undefined;

    const listed = siblings.map((sibling) => this.target(sibling)?.value);
    const nearestListed = (mapped: Located) => this.parts(mapped).find(({ value }) => listed.includes(value));
    const names = this.#mapping(holder.file, discriminator.mapping)
      .filter(([, mapped]) => nearestListed(mapped)?.value === target.value)
      .map(([name]) => name);

    const property = discriminator.propertyName;
    const declared = this.#properties(target)
      .flatMap(([name, schema]) => (name === property ? this.parts(schema) : []))
      .map((part) => this.keywords(part));
    const allowed = declared.flatMap((keywords) => keywords.const ?? keywords.enum ?? []);
    if (allowed.length > 0) {
      const values = allowed.filter((value) => names.includes(String(value)));
      return values.length > 0 && values.length < allowed.length ? { property, values } : undefined;
    }
    if (declared.some(({ type = 'string' }) => type !== 'string')) return undefined;
    if (names.length > 0) return { property, values: names };
    const [, schemaName] = /\/schemas\/([^/]+)$/.exec(String(this.keywords(member).$ref)) ?? [];
    return byName && holder === union && schemaName ? { property, values: [schemaName] } : undefined;
  }

  #mapping(file: string, mapping: Json | undefined): [string, Located][] {
    if (!isMapping(mapping)) return [];
    return Object.keys(mapping).flatMap((key): [string, Located][] => {
      const written = String(own(mapping, key));
      const isRef = /[#/]|\.(json|ya?ml)$/.test(written);
      try {
        return [[key, this.find(isRef ? written : `#/components/schemas/${written}`, file)]];
      } catch (error) {
        const message = `the mapping of "${key}" is ignored: ${messageOf(error)}`;
        this.#files.noteMistake({ file, holder: mapping, key, message, isAnnotation: true });
        return [];
      }
    });
  }

  #properties(schema: Located): [string, Located][] {
    return this.parts(schema).flatMap((part) =>
      Object.entries(this.keywords(part).properties ?? {}).map(([name, value]): [string, Located] => [
        name,
        { file: part.file, value },
      ]),
    );
  }

  #closure(start: Located, keywords: string[]): Located[] {
    const found = new Map([[start.value, start]]);
    for (const schema of found.values()) {
      const next = [this.target(schema) ?? [], ...keywords.map((keyword) => this.members(schema, keyword))];
      for (const each of next.flat()) if (!found.has(each.value)) found.set(each.value, each);
    }
    return [...found.values()];
  }
}
