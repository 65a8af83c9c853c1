import type { Logger } from 'pino';
import type { Traits } from '../../config/feature.ts';
import { brokenBody } from '../../core/body.ts';
import type { Call, Reply, Responder } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { toGatewayError } from '../../core/errors.ts';
import { watchBody } from '../../core/watched-body.ts';
import type { WorkServices } from '../../core/work-services.ts';
import type { FunctionServices } from '../../functions/place.ts';
import { onlyDecodable } from '../../http/encoding.ts';
import { header } from '../../http/headers.ts';
import type { Store } from '../../store/types.ts';
import type { Stats } from '../../telemetry/stats.ts';
import { appliesTo, limitCheckMaker } from '../rate-limit/callers.ts';
import { Bill, type Billing, type Ending } from './bill.ts';
import { compileCostLimits } from './limits.ts';
import { eventFilter } from './needed-fields.ts';
import { type ReplyReader, readerFor } from './reader.ts';
import { headerWriter, refusal, type WriteHeaders } from './report.ts';

interface CostServices extends FunctionServices, WorkServices {
  store: Store;
  stats: Stats;
  log: Logger;
}

/** Takes each limit's reserve before the call, and replaces it with the call's cost when the reply ends. */
export function withCost(
  route: RouteRules,
  traits: Traits,
  services: CostServices,
  next: Responder,
): Responder {
  const { store, stats, log } = services;
  const routeLimits = compileCostLimits(route, services);
  const mayHoldUsage = eventFilter(routeLimits.flatMap(({ cost }) => cost?.charge ?? []));
  const billing: Billing = { route: route.name, isProxyOrCompose: traits.callsAsCaller === true, stats, log };

  const readerOf = (reply: Reply, bill: Bill) => {
    const tallies = bill.talliesForReply;
    if (tallies.length === 0) return undefined;
    return readerFor(reply, {
      tallies,
      mayHoldUsage,
      limits: services.limits,
      buffers: services.holdMemory().replies,
    });
  };

  return async (call) => {
    const limits = routeLimits.filter(({ by }) => appliesTo(call, by));
    if (limits.length === 0) return next(call);
    const reserves = await Promise.all(limits.map(async (limit) => limit.reserveFor(call)));
    const reservation = await store.allowances.reserve(
      limitCheckMaker(route.name, limits, routeLimits)(call),
      reserves,
    );
    const writeHeaders = headerWriter(call, limits);
    writeHeaders(reservation.counters);
    if (!reservation.admitted) throw refusal(limits, reserves, reservation.counters);

    const bill = new Bill(call, limits, reserves, reservation.adjust, billing);
    // The caller may have left while the store was asked.
    if (call.deadline.reason) {
      await bill.settle('refused');
      throw call.deadline.reason;
    }
    call.effects.meter = bill.meter;
    let reply: Reply;
    try {
      reply = await next(acceptingOnlyDecodable(call));
    } catch (error) {
      writeHeaders(await bill.settle(endingOf(error)));
      throw error;
    }
    const earlyEnding = endingAtHeaders(reply, bill);
    if (!earlyEnding) return settledAtEnd(reply, bill, readerOf(reply, bill), writeHeaders);
    writeHeaders(await bill.settle(earlyEnding));
    return reply;
  };
}

/** Removes codings that the gateway cannot read from `Accept-Encoding`, because they would hide the usage. */
function acceptingOnlyDecodable(call: Call): Call {
  const accepted = header(call.headers, 'accept-encoding');
  if (accepted === undefined) return call;
  return { ...call, headers: { ...call.headers, 'accept-encoding': onlyDecodable(accepted) } };
}

function endingOf(error: unknown): Ending {
  const { status, code } = toGatewayError(error);
  if (code === 'client_closed' || code === 'upstream_timeout') return 'cut';
  const isRefusal = code === 'rejected' || status === 503 || status < 500;
  return isRefusal ? 'refused' : 'failed';
}

/** The ending of a call whose reply's body need not be read. Undefined if the body must be read. */
function endingAtHeaders({ status }: Reply, bill: Bill): Ending | undefined {
  if (bill.isFree) return 'whole';
  if (status >= 400) return 'refused';
  // A WebSocket's messages are not read.
  return status === 101 ? 'cut' : undefined;
}

async function settledAtEnd(
  reply: Reply,
  bill: Bill,
  reader: ReplyReader | undefined,
  writeHeaders: WriteHeaders,
): Promise<Reply> {
  const { body } = reply;
  if (Buffer.isBuffer(body)) {
    await reader?.read(body);
    const isIntact = (await reader?.finish(true)) ?? true;
    writeHeaders(await bill.settle(isIntact ? 'whole' : 'cut'));
    if (!isIntact) throw corruptBody();
    return reply;
  }
  return watchBody(reply, body, {
    onChunk: (chunk) => reader?.read(chunk),
    async onEnd(isWhole) {
      const isIntact = (await reader?.finish(isWhole)) ?? true;
      await bill.settle(isWhole && isIntact ? 'whole' : 'cut');
      if (!isIntact) throw corruptBody();
    },
  });
}

/** Some clients take compressed bytes that stop short for the whole, so such a body must not end cleanly. */
const corruptBody = () => brokenBody('The body could not be decompressed.');
