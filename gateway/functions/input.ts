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
import { deepCopy, withBigints } from './values.ts';

type Member = keyof BaseInput;
type MemberFactories = Record<Member, (invocation: Invocation) => unknown>;
type Members = Record<string | symbol, unknown>;

/** Returns a factory for the argument of the function `name`, which is called once for each invocation. */
export function inputFactory(name: string, place: Place, services: FunctionServices) {
  const { route, ownsReply = false, ownedSteps = [] } = place;
  const take = (value: Data | undefined, isOwned = false) => {
    if (value === undefined) return undefined;
    return isOwned ? withBigints(value) : deepCopy(value);
  };

  const logOf = ({ call }: Invocation) =>
    functionLog({ requestId: call.id, route: route.name, function: name }, services);

  const factories: MemberFactories = {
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
      // `charge` does not throw, since it is often called from a stream's callback, where nothing would catch that.
      else if (value !== undefined)
        logOf(invocation).warn('charge() takes a number of 0 or more, and ignored this call.');
    },
    signal: ({ signal }) => signal,
    requestId: ({ call }) => call.id,
    log: logOf,
  };
  return (invocation: Invocation): unknown => new Proxy({}, new LazyInput(factories, invocation));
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
class LazyInput implements ProxyHandler<Members> {
  readonly #factories: MemberFactories;
  readonly #invocation: Invocation;

  constructor(factories: MemberFactories, invocation: Invocation) {
    this.#factories = factories;
    this.#invocation = invocation;
  }

  get(members: Members, key: string | symbol): unknown {
    if (!(key in members) && this.#isMember(key)) members[key] = this.#factories[key](this.#invocation);
    return members[key];
  }

  has(members: Members, key: string | symbol): boolean {
    return key in members || this.#isMember(key);
  }

  ownKeys(members: Members): (string | symbol)[] {
    for (const key in this.#factories) this.get(members, key);
    return Reflect.ownKeys(members);
  }

  getOwnPropertyDescriptor(members: Members, key: string | symbol): PropertyDescriptor | undefined {
    this.get(members, key);
    return Reflect.getOwnPropertyDescriptor(members, key);
  }

  /** `Object.freeze` calls this trap. All members are created first, since none can be added afterwards. */
  preventExtensions(members: Members): boolean {
    this.ownKeys(members);
    return Reflect.preventExtensions(members);
  }

  #isMember(key: string | symbol): key is Member {
    return Object.hasOwn(this.#factories, key);
  }
}
