import type { ParameterValues } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';

/**
 * With `snap` in a plain query, a number that is not among its parameter's listed values becomes the next one
 * up. `next/image` asks for widths of its own, and its loader cannot know an unsigned route's.
 */
export function snapped(query: ParameterValues, parameters: RouteConfig['query']): ParameterValues {
  if (query.snap === undefined) return query;
  for (const [name, { plainValues }] of Object.entries(parameters ?? {})) {
    const asked = Number(query[name]);
    if (plainValues && asked > 0)
      query[name] = String(plainValues.find((value) => Number(value) >= asked) ?? plainValues.at(-1));
  }
  return query;
}
