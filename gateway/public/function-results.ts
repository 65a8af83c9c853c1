// What becomes of a function's return type once the value has been written as JSON and read again. `Long` is what a
// `bigint` is read as: a browser makes a number of it, and another function may get either.

type Returned<Run> = Run extends (...input: never) => infer Result ? Awaited<Result> : unknown;

/** JSON has no way to write these. */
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

/** A list of any length is not mapped, since a type that holds a list of itself would then never end. */
type ListAsJson<List extends readonly unknown[], Long> = number extends List['length']
  ? AsJson<List[number], Long>[]
  : { -readonly [Index in keyof List]: AsJson<List[Index], Long> };

/** Whether JSON has a field of this type. */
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

/** The reply of a route that runs this function. Nothing is a 204, and a `Response` may hold anything. */
export type ReplyOf<Run> = Reply<Returned<Run>>;

type Claims<User> = unknown extends User
  ? { sub: string; [claim: string]: unknown }
  : User extends object
    ? Flat<{ sub: string } & { [Claim in keyof User as Exclude<Claim, 'sub'>]: User[Claim] }>
    : never;

/** The claims that this function makes as a `signIn.user`. Only an object signs anybody in, and its `sub` becomes text. */
export type ClaimsOf<Run, Long = number> = Claims<ValueOf<Run, Long>>;
