import type { AnyValues } from './routes.ts';

/**
 * A call may have only one of `json`, `form` and `body`. This allows the option in `Given`, and forbids the
 * rest.
 */
type Only<Given> = Given & { [Key in Exclude<'json' | 'form' | 'body', keyof Given>]?: never };

type NoPayload = Only<unknown>;

/** Requires a content type among the headers. Editors suggest the one from the OpenAPI description. */
interface Labelled<Type> {
  headers:
    | ({ 'content-type': Type | (string & {}) } & Record<string, string>)
    | ({ 'Content-Type': Type | (string & {}) } & Record<string, string>)
    | [string, string][]
    | Headers;
}

/** The kinds of body that `fetch` sends with this content type, without a header from the caller. */
type BodyFor<Type> = Type extends '*/*'
  ? BodyInit
  : Type extends 'application/x-www-form-urlencoded'
    ? URLSearchParams
    : Type extends `multipart/${'form-data' | '*'}`
      ? FormData
      : Type extends `text/${'plain' | '*'}`
        ? string | Blob
        : Type extends 'application/octet-stream'
          ? Blob | BufferSource | ReadableStream
          : Blob;

type JsonPayload<Body> = unknown extends Body
  ? { json?: unknown; form?: AnyValues; body?: BodyInit }
  : Only<undefined extends Body ? { json?: Body } : { json: Body }>;

/** The body options of a call. `Media` is generated for an operation that does not take `application/json`. */
type MediaPayload<Media, Body> = Media extends { type: infer Type }
  ?
      | (Media extends { json: true }
          ? Only<{ json: Exclude<Body, undefined> }> & Labelled<Type>
          : Only<{ body: BodyFor<Type> }>)
      | (unknown extends Body ? Only<{ body: BodyInit }> & Labelled<Type> : never)
      | (Media extends { form: infer Fields } ? Only<{ form: Fields }> : never)
      | (Media extends { required: true } ? never : NoPayload)
  : JsonPayload<Body>;

/** The options that give a call its body. */
export type Payload<Method, Body, Media> = Method extends 'GET' | 'HEAD'
  ? NoPayload
  : MediaPayload<Media, Body>;
