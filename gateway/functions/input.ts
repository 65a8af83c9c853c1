import { keyedValue } from '../cache/rules/vary.ts';
import type { HeaderMap } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import type { Data } from '../core/json.ts';
import { amountIn } from '../core/meter.ts';
import { header, toWebHeaders } from '../http/headers.ts';
import type { BaseInput } from '../public/functions.ts';
import type { Invocation } from './invocation.ts';
import { functionLog } from './log.ts';
import type { FunctionServices, Place } from './place.ts';
import { copyOf, handedOver } from './values.ts';

type Member = keyof BaseInput;
type Makers = Record<Member, (invocation: Invocation) => unknown>;
type Made = Record<string | symbol, unknown>;

/** Gives the function that makes the argument for each run of the function `name` at one place. */
export function inputMaker(name: string, place: Place, services: FunctionServices) {
  const { route, ownsReply = false, ownedSteps = [] } = place;
  const take = (value: Data | undefined, isOwned = false) => {
    if (value === undefined) return undefined;
    return isOwned ? handedOver(value) : copyOf(value);
  };

  const logOf = ({ call }: Invocation) =>
    functionLog({ requestId: call.id, route: route.name, function: name }, services);

  const makers: Makers = {
    params: ({ call }) => take(call.verified.params),
    query: ({ call }) => take(call.verified.query),
    body: ({ call }) => take(call.verified.json),
    user: ({ call }) => take(call.verified.user?.claims),
    reply: ({ given }) => take(given.reply, ownsReply),
    steps: ({ given: { steps = {} } }) =>
      Object.fromEntries(
        Object.keys(steps).map((step) => [step, take(steps[step], ownedSteps.includes(step))]),
      ),
    headers: (invocation) => toWebHeaders(visibleHeaders(invocation)),
    address: ({ call, isCached }) => (isCached || call.address === 'unknown' ? undefined : call.address),
    upstream: (invocation) => (upstream: string) => services.upstreamClient(route, upstream, invocation),
    fail: () => fail,
    charge: (invocation) => (value: unknown) => {
      const amount = amountIn(value);
      if (amount !== undefined) invocation.call.effects.meter?.charge(place, amount);
      // It does not throw, since it is often called from a stream's callback, where nothing would catch that.
      else if (value !== undefined)
        logOf(invocation).warn('charge() takes a number of 0 or more, and ignored this call.');
    },
    signal: ({ signal }) => signal,
    requestId: ({ call }) => call.id,
    log: logOf,
  };
  return (invocation: Invocation): unknown => new Proxy({}, new LazyInput(makers, invocation));
}

/** The request headers that a function may read, or pass on to an upstream. */
export function visibleHeaders({ call, keyedHeaders }: Invocation): HeaderMap {
  if (!keyedHeaders) return call.headers;
  return Object.fromEntries(keyedHeaders.map((name) => [name, keyedValue(name, header(call.headers, name))]));
}

function fail(status: number, detail: string): never {
  if (!Number.isInteger(status) || status < 400 || status > 599)
    throw new RangeError(`fail() takes a status from 400 to 599, not ${status}.`);
  throw new GatewayError('rejected', String(detail ?? 'The request was rejected.'), { status });
}

/**
 * Makes each member when it is first read, so that a function pays only for those that it uses. Getters on a
 * class would do that too, but `{ ...input }` would then come out empty.
 */
class LazyInput implements ProxyHandler<Made> {
  readonly #makers: Makers;
  readonly #invocation: Invocation;

  constructor(makers: Makers, invocation: Invocation) {
    this.#makers = makers;
    this.#invocation = invocation;
  }

  get(made: Made, key: string | symbol): unknown {
    if (!(key in made) && this.#isMember(key)) made[key] = this.#makers[key](this.#invocation);
    return made[key];
  }

  has(made: Made, key: string | symbol): boolean {
    return key in made || this.#isMember(key);
  }

  ownKeys(made: Made): (string | symbol)[] {
    for (const key in this.#makers) this.get(made, key);
    return Reflect.ownKeys(made);
  }

  getOwnPropertyDescriptor(made: Made, key: string | symbol): PropertyDescriptor | undefined {
    this.get(made, key);
    return Reflect.getOwnPropertyDescriptor(made, key);
  }

  /** `Object.freeze` comes through here, and no member could be added after it. */
  preventExtensions(made: Made): boolean {
    this.ownKeys(made);
    return Reflect.preventExtensions(made);
  }

  #isMember(key: string | symbol): key is Member {
    return Object.hasOwn(this.#makers, key);
  }
}
