import type { Json, JsonSchema } from '../../../gateway/core/json.ts';

const NAMES = ['a', 'b', 'c', 'd'];
const TEXTS = ['', 'a', 'b', 'x y', '12'];

/** Makes schemas, data that fits them, and expressions that read them, all from one seed. */
export class Cases {
  #state: number;
  #variables = 0;
  readonly $defs: Record<string, JsonSchema> = {};

  constructor(seed: number) {
    this.#state = seed;
  }

  below(limit: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    const mixed = Math.imul(this.#state ^ (this.#state >>> 15), 0x2c1b3c6d) >>> 0;
    return Math.floor((mixed / 2 ** 32) * limit);
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }

  object(depth: number, names = NAMES): JsonSchema {
    const rest = this.pick([false, false, undefined, undefined, { type: 'number' }]);
    return {
      type: 'object',
      properties: Object.fromEntries(names.map((name) => [name, this.schema(depth - 1)])),
      required: names.filter(() => this.below(4) > 0),
      ...(rest !== undefined && { additionalProperties: rest }),
    };
  }

  schema(depth: number): JsonSchema {
    const scalars: (() => JsonSchema)[] = [
      () => ({ type: 'string' }),
      () => ({ type: 'integer' }),
      () => ({ type: this.pick(['number', 'boolean', 'string']) }),
      () => ({ type: [this.pick(['number', 'string']), 'null'] }),
      () => ({
        enum: this.pick([
          ['a', 'b'],
          [0, 1],
          ['a', null],
        ]),
      }),
    ];
    if (depth <= 0) return this.pick(scalars)();
    const list = (items: JsonSchema) => ({
      type: 'array',
      items,
      ...this.pick<JsonSchema>([{}, {}, {}, { minItems: 1 }, { minItems: 2 }, { maxItems: 1 }]),
    });
    const open = (names: string[]) => {
      const { additionalProperties: _, ...schema } = this.object(depth, names);
      return schema;
    };
    return this.pick<() => JsonSchema>([
      () => this.pick(scalars)(),
      () => this.pick(scalars)(),
      () => this.object(depth),
      () => this.object(depth),
      () => list(this.object(depth)),
      () => list(this.object(depth)),
      () => list(this.schema(depth - 1)),
      () => list(this.schema(0)),
      () => ({ anyOf: [this.schema(depth - 1), this.pick([{ type: 'null' }, this.schema(depth - 1)])] }),
      () =>
        this.pick<() => JsonSchema>([
          () => ({}),
          () => ({ allOf: [open(['a', 'b']), open(['c', 'd'])] }),
          () => ({
            type: 'array',
            prefixItems: [this.schema(0), this.schema(depth - 1)],
            minItems: 2,
            items: false,
          }),
          () => this.#recursive(),
        ])(),
    ])();
  }

  #recursive(): JsonSchema {
    const name = `Tree${Object.keys(this.$defs).length}`;
    const self = { $ref: `#/$defs/${name}` };
    const properties = { a: this.schema(0), b: { type: 'array', items: self }, c: self, d: this.schema(0) };
    this.$defs[name] = { type: 'object', required: ['a', 'b'], properties };
    return self;
  }

  data(schema, depth = 0): Json {
    const inner = (part) => this.data(part, depth + 1);
    if (schema.$ref) return this.data(this.$defs[schema.$ref.split('/').at(-1)], depth);
    if (schema.enum) return this.pick(schema.enum);
    if (schema.anyOf) return this.data(this.pick(schema.anyOf), depth);
    if (schema.allOf) return Object.assign({}, ...schema.allOf.map((part) => this.data(part, depth)));
    if (schema.prefixItems) return schema.prefixItems.map(inner);
    const type = this.pick([schema.type].flat());
    if (type === 'string') return this.pick(TEXTS);
    if (type === 'integer') return this.below(4) - 1;
    if (type === 'number') return this.pick([0, 1, 2.5, -1]);
    if (type === 'boolean') return this.below(2) === 0;
    if (type === 'null') return null;
    if (type === 'array') {
      const length = Math.min(
        schema.maxItems ?? 3,
        Math.max(schema.minItems ?? 0, depth > 4 ? 0 : this.below(4)),
      );
      return Array.from({ length }, () => inner(schema.items));
    }
    if (type !== 'object')
      return this.pick<Json>([1, 'a', null, [], [1], [[1, 2]], { a: [1] }, [{ a: 1 }, { a: 'b' }]]);
    const names = Object.keys(schema.properties).filter(
      (name) => schema.required.includes(name) || (depth < 5 && this.below(2) === 0),
    );
    const fields = Object.fromEntries(names.map((name) => [name, inner(schema.properties[name])]));
    const hasMore = schema.additionalProperties !== false && this.below(3) === 0;
    return hasMore ? { ...fields, z: inner(schema.additionalProperties ?? {}) } : fields;
  }

  /** The schemas of the fields that a name can read from such a value. It only steers the choice of names. */
  #fields(schema): Record<string, JsonSchema> {
    if (!schema) return {};
    if (schema.$ref) return this.#fields(this.$defs[schema.$ref.split('/').at(-1)]);
    const parts = schema.anyOf ?? schema.allOf ?? schema.prefixItems ?? [schema.items];
    return schema.properties ?? Object.assign({}, ...parts.map((part) => this.#fields(part)));
  }

  /** A path that mostly follows the schema, and the schema at its end. */
  #path(at: Place, depth: number): [string, JsonSchema | undefined] {
    const starts = Object.entries(at.variables);
    const isRelative = Object.keys(this.#fields(at.input)).length > 0 && this.below(4) > 0;
    let [text, schema] = isRelative
      ? ['', at.input]
      : this.pick([...starts, ...starts, ['$', at.input] as const]);
    for (let steps = this.below(3) + (text === '' || text === '$$' ? 1 : 0); steps > 0; steps--) {
      const fields = Object.entries(this.#fields(schema));
      if (fields.length === 0 && this.below(15) > 0) break;
      const [name, next] =
        fields.length > 0 && this.below(40) > 0 ? this.pick(fields) : [this.pick(['a', 'z', '*']), undefined];
      text += text ? `.${name}` : name;
      schema = next;
      if (this.below(4) === 0) text += this.#modifier({ ...at, input: schema }, depth - 1);
    }
    return [text, schema];
  }

  #modifier(at: Place, depth: number): string {
    if (depth < 0) return this.pick(['[0]', '[-1]', '[1]', '[]']);
    return this.pick([
      () => this.pick(['[0]', '[0]', '[]', '[]', '[[0, 0]]', '[0][0]', '[true]']),
      () => `[${this.#test(at, depth)}]`,
      () => `[${this.#test(at, depth)}]${this.pick(['[0]', '[]'])}`,
      () => `[${this.expression(at, depth)}]${this.pick(['', '[0]'])}`,
      () => `^(${this.pick(['', '>'])}$string(${this.#path(at, 0)[0]}))`,
    ])();
  }

  #test(at: Place, depth: number, subject = this.#path(at, depth - 1)[0]): string {
    return this.pick([
      () => subject,
      () => `$exists(${subject})`,
      () => `$not(${this.#test(at, depth - 1, subject)})`,
      () => `${subject} ${this.pick(['=', '!='])} ${this.pick(['null', '"a"', '1', 'true'])}`,
      () =>
        `$type(${subject}) ${this.pick(['=', '!='])} "${this.pick(['string', 'number', 'array', 'object', 'null'])}"`,
      () => `${subject} ${this.pick(['> 0', '<= "a"', 'in ["a", 1]'])}`,
      () =>
        depth < 0
          ? subject
          : `(${this.#test(at, depth - 1, subject)} ${this.pick(['and', 'or'])} ${this.#test(at, depth - 1)})`,
    ])();
  }

  expression(at: Place, depth: number): string {
    const [path, end] = this.#path(at, depth);
    if (depth <= 0)
      return this.below(4) > 0 ? path : this.pick(['1', '0', '"a"', 'null', 'true', '[]', '{}']);
    const any = (place = at) => this.expression(place, depth - 1);
    const item = { ...at, input: end };
    const [v, w] = [`$v${this.#variables++ % 5}`, `$w${this.#variables % 3}`];
    const bound = (place = at) => ({ ...place, variables: { ...at.variables, [v]: end } });
    const both = (place = at) => ({ ...place, variables: { ...at.variables, [v]: end, [w]: undefined } });
    const value = () => (this.below(2) === 0 ? path : any());
    const record = (place = at) => `{ "a": ${any(place)}, "b": ${any(place)} }`;
    const lambda = () =>
      this.pick([
        () => `function(${v}) { ${any(bound())} }`,
        () => `function(${v}, ${w}) { ${any(both())} }`,
      ])();
    return this.pick([
      () => path,
      () => record(),
      () => record(),
      () => `${path}.${record(item)}${this.pick(['', '[]'])}`,
      () => `${path}.(${any(item)})`,
      () => `${path}.[${any(item)}]${this.pick(['', '', '[]', '[0]', '.a'])}`,
      () =>
        `[${any()}${this.pick(['', `, ${any()}`])}]${this.pick(['', '', '[0]', '[1]', '.a', '.$', '^($string())'])}`,
      () =>
        `(${path}{ ${this.pick(['"a"', `$string(${any(item)})`, this.#path(item, 0)[0]])}: ${any(item)} })`,
      () => `(${any()})${this.pick([this.#modifier(item, depth - 1), '.a', '.b[]', '.*', '{ "a": $ }'])}`,
      () =>
        `(${this.#test(at, depth - 1, path)} ? ${value()}${this.pick(['', ` : ${value()}`, ` : ${value()}`])})`,
      () => `(${value()} ${this.pick(['??', '?:'])} ${any()})`,
      () => `(${v} := ${value()}; ${any(bound())})`,
      () =>
        `($f := ${lambda()}; ${this.pick([`$f(${path})`, `[$f(${path}), $f(${any()}, 1)]`, `${path} ~> $f`, `$f(?, 1)(${path})`])})`,
      () =>
        `(${value()} ${this.pick(['+', '-', '*', '/', '%', '&', '&', '=', '<', 'and', 'or', 'in'])} ${this.pick(['2', '0', any()])})`,
      () =>
        `$${this.pick(['map', 'map', 'filter', 'each', 'sift', 'single'])}(${value()}, ${lambda()})${this.pick(['', '', '[]'])}`,
      () =>
        `$reduce(${path}, function(${w}, ${v}) { ${this.pick([any(both()), `$append(${w}, ${any(both())})`])} }${this.pick(['', ', 0', ', []'])})`,
      () => `$${this.pick(OF_ONE)}(${value()})`,
      () => `$${this.pick(OF_ONE)}(${value()})`,
      () =>
        this.pick([
          `${path}.$${this.pick(OF_ONE)}()`,
          `$map(${path}, $${this.pick(OF_ONE)})`,
          `(${path} ~> $${this.pick(OF_ONE)}())`,
        ]),
      () =>
        this.pick([
          `$append(${value()}, ${any()})`,
          `$zip(${path}, ${any()})`,
          `$merge([${value()}, ${record()}])`,
          `$merge([{ "e": 1 }, ${value()}])`,
          `$lookup(${value()}, ${this.pick(['"a"', any()])})`,
          `$zip(${path}, ${any()})[0][${this.pick(['0', '1', '-1'])}]`,
          `$round(${path}, ${any()})`,
        ]),
      () => {
        const pattern = this.pick(['$', '$', 'a', 'b', 'a.b', 'c[a]']);
        const update = this.pick(['{}', `{ "a": ${any(item)} }`, `{ "e": ${any(item)} }`]);
        const deleted = this.pick(['', ', "b"', ', ["a", "c"]']);
        return `(${value()} ~> |${pattern}|${update}${deleted}|)`;
      },
      () =>
        this.pick([
          `$split(${path}, " ")`,
          `$substring(${path}, 1)`,
          `${path}.$substring(0, 1)`,
          `$contains(${path}, ${any()})`,
          `$replace(${path}, "a", "b")`,
          `$match(${path}, /(a)|(b)/)`,
          `[0..$count(${path})]`,
          `-${path}`,
          `$pad(${path}, 3)`,
        ]),
      () =>
        this.pick([
          () => `${path}#${w}.(${any({ ...item, variables: { ...at.variables, [w]: undefined } })})`,
          () => `${path}@${v}.${record(bound())}`,
          () => `(${path}#${w}{ ${this.pick(['"a"', `$string(${w})`])}: ${this.pick([w, any(item)])} })`,
          () => `${this.pick(NAMES)}.${this.pick(NAMES)}.{ "a": %.${this.pick(NAMES)}, "b": $ }`,
        ])(),
    ])();
  }
}

interface Place {
  input: JsonSchema | undefined;
  variables: Record<string, JsonSchema | undefined>;
}

const OF_ONE = (
  'string string number count count sum max min average round abs floor boolean not exists type keys spread merge ' +
  'sort reverse distinct join length uppercase trim formatBase fromMillis clone'
).split(' ');
