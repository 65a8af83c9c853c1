import type { ParameterValues } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';

/**
 * If an unsigned query has `snap`, rounds each number up to the next of its parameter's listed values.
 * `next/image` chooses its own widths, and its loader cannot know which widths an unsigned route allows.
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
