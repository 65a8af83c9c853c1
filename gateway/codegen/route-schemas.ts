import type { Config, RouteConfig } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import type { JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import type { InputKind } from '../expression/check-references.ts';
import { parse } from '../expression/syntax.ts';
import { kindOf } from '../guards/auth/providers.ts';
import { type AnyStepConfig, callsUpstream } from '../handlers/compose/step-settings.ts';
import type { RequestTemplate } from '../handlers/forwarding/settings.ts';
import { inputFor } from '../handlers/sign-in/settings.ts';
import { isSafeMethod } from '../http/headers.ts';
import { claimsSchema } from './claims.ts';
import { Definitions } from './definitions.ts';
import type { Description, Operation } from './description.ts';
import { SchemaReader } from './inference/from-schema.ts';
import { inferSchema } from './inference/index.ts';
import { inferType } from './inference/infer.ts';
import { reachOf, writtenAccept } from './reach.ts';
import { alwaysPresent, objectSchema, queryOf } from './schema.ts';

const NULL = { type: 'null' };
const UNDECLARED_QUERY = {
  type: 'object',
  additionalProperties: { type: ['string', 'array'], items: { type: 'string' } },
};

/** A proxy passes a 204 or 205 on without running its shape, unless the route signs a user in. */
const skipsShape = ({ signIn }: RouteConfig, status: string) =>
  !signIn && (status === '204' || status === '205');

/** What a route's expressions and functions are given. */
export interface RouteInputs {
  /** The request, as an object with `params` and `query`. It also has `user` and `body` if the route does. */
  request: JsonSchema;
  /** The value of each step. */
  steps: Record<string, JsonSchema>;
  /** What each step's own `require` and `failWhen` see: the reply to one call. */
  stepReplies: Record<string, JsonSchema>;
  /** The reply that `shape` and `signIn` receive: the upstream's JSON, or the result of the route's function. */
  reply: JsonSchema;
}

/** The schema of a function's result, or of the claims that are made of it. It may have the `TYPESCRIPT` keyword. */
export type ResultSchemas = (name: string, form: 'value' | 'claims') => JsonSchema;

const UNKNOWN_RESULTS: ResultSchemas = (_, form) => (form === 'claims' ? userSchema(true) : {});

type Success = [status: string, schema: JsonSchema];

/** A described operation that a proxy calls. */
export interface Called {
  description: Description;
  operation: Operation;
  /** The `Accept` header that the routes file sets. Without one, the gateway asks for `application/json`. */
  accept: string | undefined;
}

export const recordOf = (
  properties: Record<string, JsonSchema>,
  required = Object.keys(properties),
): JsonSchema => ({
  type: 'object',
  required,
  properties,
  additionalProperties: false,
});

export function eitherOf(schemas: JsonSchema[]): JsonSchema {
  const [first = {}, ...others] = schemas;
  if (schemas.some((schema) => Object.keys(schema).length === 0)) return {};
  return others.length === 0 ? first : { anyOf: schemas };
}

/** The schemas that follow from the routes and their upstreams' descriptions. All their references point into `root`. */
export class RouteSchemas {
  readonly #definitions = new Definitions();
  readonly root = this.#definitions.root;
  readonly reader = new SchemaReader(this.root);
  /** The errors met while reading replies from descriptions. The types of those replies are unknown. */
  readonly faults = new Set<string>();
  readonly #config: Config;
  readonly #descriptions: Map<string, Description>;
  readonly #resultOf: ResultSchemas;
  readonly #inputs = new Map<RouteConfig, RouteInputs>();
  readonly #successes = new Map<Operation, Map<string, Success[]>>();

  constructor(config: Config, descriptions: Map<string, Description>, resultOf = UNKNOWN_RESULTS) {
    this.#config = config;
    this.#descriptions = descriptions;
    this.#resultOf = resultOf;
  }

  inputsOf(route: RouteConfig): RouteInputs {
    return remembered(this.#inputs, route, () => {
      const steps = Object.entries(route.handler.kind === 'compose' ? route.handler.steps : {});
      const replies = steps.map(([name, step]) => ({ name, step, reply: this.#stepReply(route, step) }));
      return {
        request: this.#request(route),
        steps: Object.fromEntries(replies.map(({ name, step, reply }) => [name, stepValue(step, reply)])),
        stepReplies: Object.fromEntries(replies.map(({ name, reply }) => [name, reply])),
        reply: this.#handlersReply(route),
      };
    });
  }

  /** The schema of a JSONata expression's input. The parts of the request are also available as variables. */
  inputOf(route: RouteConfig, kind: InputKind, reply = this.inputsOf(route).reply): JsonSchema {
    const { request, steps } = this.inputsOf(route);
    if (kind === 'reply') return reply;
    if (kind === 'request') return request;
    if (kind === 'requestWithSteps') return this.#request(route, { steps: recordOf(steps) });
    return this.#request(route, { body: reply });
  }

  /** The reply that follows from a route's shape, `signIn` or steps. For a proxy, `called` narrows it to one operation. */
  inferredReply(route: RouteConfig, called?: Called): JsonSchema | undefined {
    const { shape, signIn, handler } = route;
    if (typeof shape === 'object') return this.#resultOf(shape.run, 'value');
    if (!shape && !signIn)
      return handler.kind === 'compose' ? recordOf(this.inputsOf(route).steps) : undefined;
    if (!shape) return recordOf({ user: this.claimsMadeBy(route, called) });
    const { request } = this.inputsOf(route);
    return inferSchema(parse(shape), this.#shapesInput(route, called), request, this.reader);
  }

  /** The claims of a user whom this route signs in. */
  claimsMadeBy(route: RouteConfig, called?: Called): JsonSchema {
    const user = route.signIn?.user;
    if (user === undefined) return userSchema(true);
    if (typeof user === 'object') return this.#resultOf(user.run, 'claims');
    const input = this.reader.read(this.#shapesInput(route, called));
    const variables = this.reader.read(this.inputsOf(route).request);
    return claimsSchema(inferType(parse(user), input, variables).type);
  }

  /** Whether a proxy's upstream may answer with no content, which its shape never sees. */
  maySkipShape(route: RouteConfig, called?: Called): boolean {
    const all = called ? [called] : this.#calledBy(route);
    return all.some((each) => each && this.#successesOf(each).some(([status]) => skipsShape(route, status)));
  }

  #shapesInput(route: RouteConfig, called: Called | undefined): JsonSchema {
    return this.inputOf(route, inputFor(route.handler.kind), called && this.#shapedReply(route, [called]));
  }

  #handlersReply(route: RouteConfig): JsonSchema {
    const { shape, signIn, handler } = route;
    if (handler.kind === 'run') return this.#resultOf(handler.name, 'value');
    return this.#shapedReply(route, shape || signIn ? this.#calledBy(route) : []);
  }

  #request(route: RouteConfig, more: Record<string, JsonSchema> = {}): JsonSchema {
    const { auth, body, methods, signed } = route;
    const undeclaredQuery = signed ? { type: 'object', additionalProperties: true } : UNDECLARED_QUERY;
    const parts: Record<string, JsonSchema> = {
      params: objectSchema(route.params, alwaysPresent),
      query: route.query ? objectSchema(queryOf(route), alwaysPresent) : undeclaredQuery,
      ...(auth && { user: userSchema(kindOf(auth.provider).alwaysHasSubject) }),
      ...(body.schema && { body: this.#definitions.adopt(body.schema) }),
    };
    const mayLack = (name: string) =>
      (name === 'user' && auth?.optional) || (name === 'body' && methods.some(isBodiless));
    const required = new Set([...Object.keys(parts).filter((name) => !mayLack(name)), ...Object.keys(more)]);
    return recordOf({ ...parts, ...more }, [...required]);
  }

  #stepReply(route: RouteConfig, step: AnyStepConfig): JsonSchema {
    if (!callsUpstream(step)) return this.#resultOf(step.run, 'value');
    // A 204 has no text.
    if (step.parse === 'text') return { type: ['string', 'null'] };
    const [called] = this.#called(route, step, [step.method]);
    return eitherOf(called ? this.#successesOf(called).map(([, schema]) => schema) : []);
  }

  #shapedReply(route: RouteConfig, all: (Called | undefined)[]): JsonSchema {
    const ofOne = (called: Called) =>
      this.#successesOf(called).flatMap(([status, schema]) => (skipsShape(route, status) ? [] : schema));
    return eitherOf(all.flatMap((called) => (called ? ofOne(called) : {})));
  }

  #calledBy(route: RouteConfig): (Called | undefined)[] {
    const { handler, methods } = route;
    const withBodies = methods.filter((method) => method !== 'HEAD');
    return handler.kind === 'proxy' ? this.#called(route, handler, withBodies) : [];
  }

  /**
   * The operation that each method calls. The list is empty if a catch-all lets the caller choose the
   * operation.
   */
  #called(route: RouteConfig, request: RequestTemplate, methods: string[]): (Called | undefined)[] {
    const upstream = this.#config.upstreams[request.upstream];
    const description = this.#descriptions.get(request.upstream);
    if (!upstream || !description) return [];
    const all = reachOf(route, request, upstream, description);
    if (all.some(({ rest }) => rest.length > 0)) return [];
    return methods.map((method) => {
      const reached = all.find(({ operation }) => operation.method === method);
      return (
        reached && { description, operation: reached.operation, accept: writtenAccept(request, upstream) }
      );
    });
  }

  /** The schema of each success as the gateway reads it: as JSON, or as null if it has no content. */
  #successesOf({ description, operation, accept = 'application/json' }: Called): Success[] {
    const byAccept = remembered(this.#successes, operation, () => new Map<string, Success[]>());
    return remembered(byAccept, accept, () => {
      try {
        return description.successes(operation, accept).map(([status, reply]) => {
          if (typeof reply === 'object')
            return [status, this.#definitions.adopt(reply, description.root('reply'))];
          return [status, reply === 'undefined' ? NULL : {}];
        });
      } catch (error) {
        this.faults.add(messageOf(error));
        return [['200', {}]];
      }
    });
  }
}

const isBodiless = (method: string) => isSafeMethod(method) || method === 'DELETE';

function userSchema(hasSubject: boolean | undefined): JsonSchema {
  const subject = hasSubject && { required: ['sub'], properties: { sub: { type: 'string' } } };
  return { type: 'object', ...subject, additionalProperties: true };
}

function stepValue(step: AnyStepConfig, reply: JsonSchema): JsonSchema {
  const value = callsUpstream(step) && step.forEach ? { type: 'array', items: reply } : reply;
  return step.when !== undefined || step.optional ? eitherOf([value, NULL]) : value;
}
