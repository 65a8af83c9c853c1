import type { ErrorCode, FieldError } from '../public/errors.ts';

/** The body of one of the gateway's own errors. */
export interface Problem {
  status: number;
  title: string;
  detail: string;
  code: ErrorCode;
  requestId: string;
  errors?: FieldError[];
}

/** A reply whose status is not 2xx. Network failures and aborts reject as they do with `fetch`. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly status: number;
  /** Set on the gateway's own errors, and not on those relayed from an upstream. */
  readonly code: ErrorCode | undefined;
  /** What is wrong with each field of an `invalid_request`. */
  readonly errors: FieldError[];
  readonly requestId: string | undefined;
  /** Seconds to wait, from `Retry-After`. */
  readonly retryAfter: number | undefined;
  readonly body: unknown;

  constructor({ status, headers }: Response, body: unknown) {
    const problem: Partial<Problem> = isGatewayProblem(headers, body) ? body : {};
    super(problem.detail ?? `The server answered with status ${status}.`);
    this.status = status;
    this.code = problem.code;
    this.errors = problem.errors ?? [];
    this.requestId = problem.requestId ?? headers.get('x-request-id') ?? undefined;
    this.retryAfter = secondsUntil(headers.get('retry-after') ?? '');
    this.body = body;
  }
}

/** Whether a body is one of the gateway's own errors. An upstream may send problem details too, in another form. */
function isGatewayProblem(headers: Headers, body: unknown): body is Problem {
  const { requestId, code, errors = [] } = Object(body);
  const isProblem = /problem\+json/.test(headers.get('content-type') ?? '');
  return isProblem && requestId && typeof code === 'string' && Array.isArray(errors);
}

function secondsUntil(retryAfter: string): number | undefined {
  const seconds = /^\d+$/.test(retryAfter)
    ? Number(retryAfter)
    : (Date.parse(retryAfter) - Date.now()) / 1000;
  return Number.isNaN(seconds) ? undefined : Math.max(0, Math.ceil(seconds));
}
