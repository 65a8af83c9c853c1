import { sample } from 'openapi-sampler';
import type { Located, SchemaFiles } from '../config/schema-files.ts';
import { EMPTY } from '../core/body.ts';
import type { WholeReply } from '../core/call.ts';
import { isMapping, type Json } from '../core/json.ts';
import type { OpenApiFile } from '../validation/openapi-file.ts';
import { SchemaBundle } from '../validation/schema-bundle.ts';
import type { MockedOperation } from './operations.ts';

const JSON_TYPE = /[/+]json\s*(;|$)|^\*\/\*$/i;
const MAX_DEPTH = 12;
/** Schemas that all refer to each other give a sample that grows many times over with each level. */
const ENOUGH_CHARACTERS = 50_000;

/** What an operation answers with, as its description has it. */
interface Described {
  status: number;
  /** Absent for a reply with no body. */
  content?: { mediaType: string; example: Json | undefined; schema: Json };
}

/** Makes each operation's first success, from its example or else from its schema. */
export class MockReplies {
  readonly #description: OpenApiFile;
  readonly #schemas: SchemaBundle;
  readonly #described: Map<MockedOperation, Described>;

  /** Follows every reference at once, so that one which leads nowhere fails the load and not a request. */
  constructor(description: OpenApiFile, files: SchemaFiles, operations: MockedOperation[]) {
    this.#description = description;
    this.#schemas = new SchemaBundle(files, 'reply', undefined, { keepsExamples: true });
    this.#described = new Map(operations.map((each) => [each, this.#describe(each.operation)]));
  }

  replyOf(operation: MockedOperation): WholeReply {
    const { status = 200, content } = this.#described.get(operation) ?? {};
    if (!content) return { status, headers: {}, body: EMPTY };
    const { mediaType, example, schema } = content;
    const value = example === undefined ? this.#sample(schema) : example;
    const isText = typeof value === 'string' && !JSON_TYPE.test(mediaType);
    const body = Buffer.from(isText ? value : JSON.stringify(value));
    const type = mediaType === '*/*' ? 'application/json' : mediaType;
    return { status, headers: { 'content-type': type, 'content-length': String(body.length) }, body };
  }

  #describe(operation: Located): Described {
    const responses = this.#description.entries(operation, 'responses');
    const first = (pattern: RegExp) => responses.find(([key]) => pattern.test(key));
    const [key = '', response] = first(/^2/) ?? first(/^default$/) ?? [];
    const status = Number(key) || 200;
    const types = response && status !== 204 ? this.#description.entries(response, 'content') : [];
    const [mediaType, media] = types.find(([type]) => JSON_TYPE.test(type)) ?? types[0] ?? [];
    if (!mediaType || !media) return { status };
    const schema = this.#schemas.adopt(this.#description.written(media, 'schema').value ?? {}, media.file);
    return { status, content: { mediaType, example: this.#exampleOf(media, mediaType), schema } };
  }

  #exampleOf(media: Located, mediaType: string): Json | undefined {
    const description = this.#description;
    const named = description
      .entries(media, 'examples')
      .flatMap(([, example]) => ['value', 'dataValue'].map((key) => description.written(example, key).value));
    const example = [description.written(media, 'example').value, ...named].find(
      (each) => each !== undefined,
    );
    return JSON_TYPE.test(mediaType) ? parsedIfJson(example) : example;
  }

  #sample(schema: Json): unknown {
    const root = { $defs: this.#schemas.$defs };
    let value: unknown;
    for (let maxSampleDepth = 1; maxSampleDepth <= MAX_DEPTH; maxSampleDepth++) {
      value = sample(
        isMapping(schema) ? schema : {},
        { maxSampleDepth, skipWriteOnly: true, quiet: true },
        root,
      );
      if (JSON.stringify(value ?? null).length > ENOUGH_CHARACTERS) break;
    }
    return value ?? null;
  }
}

/** Many descriptions hold an example of an object or a list as JSON text. */
function parsedIfJson(example: Json | undefined): Json | undefined {
  if (typeof example !== 'string' || !/^\s*[[{]/.test(example)) return example;
  try {
    return JSON.parse(example);
  } catch {
    return example;
  }
}
