import { z } from 'zod';
import type { Draft } from '../../config/feature.ts';
import { filled, list, number, section } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { formatRate, type Rate } from '../../config/values.ts';
import type { RouteRules } from '../../core/config.ts';
import { describeLogic, type Logic, logic, resolveLogic } from '../../functions/settings.ts';

export interface CostConfig {
  reserve: number | Logic;
  /** Each keeps its own last number, and those are summed. Empty if the cost comes only from `charge(n)`. */
  charge: Logic[];
}

export const cost = section({
  reserve: z
    .union([number, logic])
    .describe('What is taken before the call: a number, or JSONata or { run } on the request.'),
  charge: filled(list(logic))
    .optional()
    .describe(
      "What replaces the reserve: JSONata or { run } on the reply's JSON, or on each event of a stream. A list is summed.",
    ),
}).describe('Makes the limit count what calls cost, such as tokens.');

export function resolveCost(
  entry: z.output<typeof cost>,
  rate: Rate,
  location: ConfigLocation,
  draft: Draft,
): CostConfig {
  const { offered, traits } = draft;
  if (traits?.isLocal)
    location.error(
      'the app answers a local route, so the gateway cannot tell what a call costs',
      'Answer it with "run".',
    );
  return {
    reserve: resolveReserve(entry.reserve, rate, location.at('reserve'), draft),
    charge: (entry.charge ?? []).flatMap(
      (each, at) => resolveLogic(each, location.at('charge', at), offered, 'reply') ?? [],
    ),
  };
}

function resolveReserve(
  entry: number | Logic,
  rate: Rate,
  location: ConfigLocation,
  { offered }: Draft,
): number | Logic {
  if (typeof entry !== 'number') return resolveLogic(entry, location, offered, 'request') ?? entry;
  if (entry < 0) location.error('a reserve cannot be negative');
  if (entry > rate.limit)
    location.warn(
      `this is more than the whole limit of ${formatRate(rate)}, so every call is refused`,
      'Reserve less, or raise the limit.',
    );
  return entry;
}

export const hasCost = ({ rateLimit }: RouteRules): boolean => rateLimit.some(({ cost }) => cost);

export function costInWords({ reserve, charge }: CostConfig): string {
  const reserving = `reserving ${typeof reserve === 'number' ? reserve : describeLogic(reserve)}`;
  return charge.length > 0
    ? `${reserving} and charging ${charge.map(describeLogic).join(' plus ')}`
    : reserving;
}
