import { differs, routeFeature } from '../../config/feature.ts';
import type { RouteConfig, RouteRules } from '../../core/config.ts';
import {
  isFromRequest,
  nameOf,
  type Placeholder,
  placeholdersIn,
  type Template,
} from '../../core/template.ts';
import { describeLogic, logic, resolveLogic } from '../../functions/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';

/** The `:?` placeholders whose values come with the request, and are checked before anything is sent. */
export interface RequiredValues {
  reads: Placeholder[];
  writes: Placeholder[];
}

/** Collects a route's required values from the placeholders that its handler always fills, and from its tags. */
export function resolveRequiredValues(
  route: RouteConfig,
  ofHandler: Placeholder[],
): RequiredValues | undefined {
  const requiredAmong = (tags: Template[] = []) =>
    [...ofHandler, ...placeholdersIn(tags)].filter((each) => each.required && isFromRequest(each));
  const reads = requiredAmong(route.cache?.tags);
  const writes = requiredAmong(route.purge?.tags);
  return reads.length > 0 || writes.length > 0 ? { reads, writes } : undefined;
}

export function valuesRequiredFor({ requiredValues }: RouteRules, method: string): Placeholder[] {
  if (!requiredValues) return [];
  return isSafeMethod(method) ? requiredValues.reads : requiredValues.writes;
}

function valuesInWords(route: RouteConfig): string[] {
  const values = route.methods.flatMap((method) => valuesRequiredFor(route, method));
  return [...new Set(values.map(nameOf))].map((name) => `a value for ${name}`);
}

/** Describes what the route requires, in the order in which it is checked. */
function requirementsOf(route: RouteConfig): string[] {
  const values = valuesInWords(route);
  return route.require === undefined ? values : [describeLogic(route.require), ...values];
}

export const requireFeature = routeFeature({
  keys: {
    require: logic
      .optional()
      .describe(
        'A test, in JSONata or as { run }, on params, query, user and body. Anything but true gives 403.',
      ),
  },
  neverEmpty: ['require'],
  resolve: (entry, { location, offered }) => ({
    require: resolveLogic(entry.require, location.at('require'), offered, 'request'),
  }),
  keyed: () => ({ require: undefined, requiredValues: undefined }),
  errors(route, method) {
    const needsClaim = valuesRequiredFor(route, method).some(({ scope }) => scope === 'user');
    return route.require !== undefined || needsClaim ? ['forbidden'] : [];
  },
  restricts: (route, other) => differs('require', route, other) || differs('requiredValues', route, other),
  docTag(route) {
    const requirements = requirementsOf(route);
    return requirements.length > 0 ? `Requires ${requirements.join('; ')}.` : undefined;
  },
});

export const explainRequire = ({ require }: RouteConfig) =>
  require !== undefined && `requires ${describeLogic(require)}`;

export const explainRequiredValues = (route: RouteConfig) =>
  valuesInWords(route).map((value) => `requires ${value}`);
