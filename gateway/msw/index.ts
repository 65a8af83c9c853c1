import { type HttpHandler, http } from 'msw';
import type { AnyPath, PartOf, ReplyOf } from '../client/calls.ts';
import type { ErrorStatus, RelayedBy, StatusOf } from '../client/results.ts';
import { GatewayError } from '../core/errors.ts';
import type { ErrorCode, FieldError } from '../public/errors.ts';

/** An error reply. The class is not exported, so that data of the wrong type cannot be mistaken for an error. */
class Failure<Relayed = never> {
  /** For the compiler only: the status and body that `relayed` was given. */
  declare readonly relayed?: Relayed;
  readonly #respond: () => Response;

  constructor(respond: () => Response) {
    this.#respond = respond;
  }

  get response(): Response {
    return this.#respond();
  }
}

interface MockedCall<Path extends string, Method extends string> {
  request: Request;
  params: Record<keyof PartOf<Path, Method, 'params'>, string>;
  query: URLSearchParams;
  json(): Promise<PartOf<Path, Method, 'body'>>;
}

/** Makes a type deeply read-only, to match the `const` body that `relayed()` infers. */
type Frozen<Value> = unknown extends Value ? unknown : { readonly [Key in keyof Value]: Frozen<Value[Key]> };

/**
 * The upstream errors that a mock may return. A status in the OpenAPI description needs the body described
 * for it.
 */
type Relayable<Described> =
  Frozen<Described> | { status: Exclude<ErrorStatus, StatusOf<Described>>; body: unknown };

type Answer<Path extends string, Method extends string> =
  ReplyOf<Path, Method> | Failure<Relayable<RelayedBy<Path, Method>>>;

type Mocker<Method extends string> = <Path extends AnyPath<Method>>(
  path: Path,
  resolver: (call: MockedCall<Path, Method>) => NoInfer<Answer<Path, Method> | Promise<Answer<Path, Method>>>,
) => HttpHandler;

const PLACEHOLDER = /(\/\[\[\.\.\.[\w-]+\]\]|\[(?:\.\.\.)?[\w-]+\*?\])/;

/** Compiles a path such as `/api/posts/[id]` into a URL pattern, with one capture group for each of `names`. */
function compile(path: string): { pattern: RegExp; names: string[] } {
  // After the split, even indexes hold literal text and odd indexes hold placeholders.
  const pieces = path.replace(/\/?(\?.*)?$/, '').split(PLACEHOLDER);
  const names = pieces.filter((_, at) => at % 2 === 1).map((piece) => piece.replace(/[^\w-]/g, ''));
  const parts = pieces.map((piece, at) => {
    if (at % 2 === 0) return encodeURI(piece).replaceAll('%25', '%').replace(/\W/g, '\\$&');
    if (piece.startsWith('/')) return '(?:/(.*))?';
    return piece.includes('...') ? '(.+)' : '([^/]+)';
  });
  // The pattern matches any origin, since a test has no page to take the origin from.
  return { pattern: new RegExp(`^[^/]+//[^/]+${parts.join('')}/?$`), names };
}

function mocker<Method extends 'get' | 'post' | 'put' | 'patch' | 'delete'>(
  method: Method,
): Mocker<Uppercase<Method>> {
  return (path, resolver) => {
    const { pattern, names } = compile(path);
    return http[method](pattern, async ({ request }) => {
      const { origin, pathname, searchParams: query } = new URL(request.url);
      const values = pattern.exec(origin + pathname)?.slice(1) ?? [];
      const entries = names.map((name, index) => [name, decodeURIComponent(values[index] ?? '')]);
      const json = async () => JSON.parse(await request.clone().text());
      return toResponse(await resolver({ request, params: Object.fromEntries(entries), query, json }));
    });
  };
}

function toResponse(reply: unknown): Response {
  if (reply instanceof Failure) return reply.response;
  if (reply instanceof Blob) return new Response(reply);
  return reply === undefined ? new Response(null, { status: 204 }) : Response.json(reply);
}

/** msw handlers that are typed from the routes. A resolver returns the reply's data, `problem()` or `relayed()`. */
export const mock = {
  get: mocker('get'),
  post: mocker('post'),
  put: mocker('put'),
  patch: mocker('patch'),
  delete: mocker('delete'),
};

/** Makes a resolver answer with one of the gateway's own errors. `retryAfter` is in seconds. */
export function problem(
  code: ErrorCode,
  { detail, errors, retryAfter }: { detail?: string; errors?: FieldError[]; retryAfter?: number } = {},
): Failure {
  const { status, title } = new GatewayError(code, '');
  const body = { status, title, detail: detail ?? `${title}.`, code, requestId: 'mocked', errors };
  const headers = {
    'content-type': 'application/problem+json',
    ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
  };
  return new Failure(() => new Response(JSON.stringify(body), { status, headers }));
}

/** Makes a resolver answer with an upstream's error, as the gateway would pass it on. */
export function relayed<Status extends number, const Body>(
  status: Status,
  body: Body,
): Failure<Status extends ErrorStatus ? { status: Status; body: Body } : never> {
  return new Failure(() => Response.json(body, { status }));
}
