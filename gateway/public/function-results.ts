// These types say what a function's return type becomes after a round trip through JSON. `Long` is the type
// that a `bigint` comes back as: `number` in a browser, and `number | bigint` in another function.

/** One signature would match only a function's last overload, so this takes the union of up to four. */
type Returned<Run> = Run extends {
  (...input: never): infer First;
  (...input: never): infer Second;
  (...input: never): infer Third;
  (...input: never): infer Fourth;
}
  ? Awaited<First | Second | Third | Fourth>
  : unknown;

/** The values that JSON cannot represent. */
// biome-ignore lint/suspicious/noConfusingVoidType: a function that returns nothing has this type
type Unwritable = undefined | void | symbol | ((...input: never) => unknown);

type AsJson<Value, Long> = unknown extends Value
  ? unknown
  : Value extends string | number | boolean | null
    ? Value
    : Value extends bigint
      ? Long
      : Value extends Unwritable
        ? null
        : ObjectAsJson<Value, Long>;

type ObjectAsJson<Value, Long> = Value extends { toJSON(): infer Written }
  ? AsJson<Written, Long>
  : Value extends readonly unknown[]
    ? ListAsJson<Value, Long>
    : Value extends ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? Record<string, never>
      : Flat<FieldsAsJson<Value, Long>>;

/** Only tuples are mapped item by item. Mapping an array would recurse forever on a type that contains itself. */
type ListAsJson<List extends readonly unknown[], Long> = number extends List['length']
  ? AsJson<List[number], Long>[]
  : { -readonly [Index in keyof List]: AsJson<List[Index], Long> };

/** Whether a field of this type appears in the JSON: always, sometimes or never. */
type Presence<Field> = unknown extends Field
  ? 'always'
  : undefined extends Field
    ? 'sometimes'
    : [Field] extends [Unwritable]
      ? 'never'
      : 'always';

type KeyIf<Value, Key extends keyof Value, Wanted> =
  Presence<Value[Key]> extends Wanted ? Exclude<Key, symbol> : never;

type FieldsAsJson<Value, Long> = {
  -readonly [Key in keyof Value as KeyIf<Value, Key, 'always'>]: AsJson<Value[Key], Long>;
} & {
  -readonly [Key in keyof Value as KeyIf<Value, Key, 'sometimes'>]?: AsJson<
    Exclude<Value[Key], Unwritable>,
    Long
  >;
};

type Flat<Fields> = { [Key in keyof Fields]: Fields[Key] };

type Value<Result, Long> = Result extends Response ? unknown : AsJson<Result, Long>;

/** The value of a step or a shape that runs this function. */
export type ValueOf<Run, Long = number> = Value<Returned<Run>, Long>;

type Reply<Result> = Result extends Unwritable ? undefined : Value<Result, number>;

/** The reply of a route that runs this function. `undefined` becomes a 204, and a `Response` may hold anything. */
export type ReplyOf<Run> = Reply<Returned<Run>>;

type Claims<User> = unknown extends User
  ? { sub: string; [claim: string]: unknown }
  : User extends object
    ? Flat<{ sub: string } & { [Claim in keyof User as Exclude<Claim, 'sub'>]: User[Claim] }>
    : never;

/**
 * The claims that result when this function is a `signIn.user`. Only an object signs a user in, and its `sub`
 * becomes a string.
 */
export type ClaimsOf<Run, Long = number> = Claims<ValueOf<Run, Long>>;
