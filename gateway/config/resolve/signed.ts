import type { Site } from '../report.ts';
import type { RouteEntry } from '../schema/route.ts';
import { suggest } from '../suggest.ts';
import type { Parameter, RouteConfig } from '../types.ts';

const TOKEN_NAMES = new Set(['token', 'sub', 'exp', 'nbf', 'iat', 'iss', 'aud', 'jti']);

function hasFiniteValues({ schema, plainValues }: Parameter): boolean {
  if (plainValues || schema.enum || schema.const !== undefined || schema.type === 'boolean') return true;
  const [low, high] = [schema.minimum ?? schema.exclusiveMinimum, schema.maximum ?? schema.exclusiveMaximum];
  return schema.type === 'integer' && low !== undefined && high !== undefined;
}

export function resolveSigned(
  entry: RouteEntry,
  site: Site,
  { name: route, params, query = {} }: Pick<RouteConfig, 'name' | 'params' | 'query'>,
): RouteConfig['signed'] {
  if (!entry.signed) return undefined;
  const taken = (name: string) =>
    `a signed route cannot have a parameter "${name}": its token uses that name`;
  for (const name of Object.keys(params))
    if (TOKEN_NAMES.has(name)) site.at('path').error(taken(name), 'Rename it.');
  for (const name of Object.keys(query)) {
    if (TOKEN_NAMES.has(name)) site.at('query', name).error(taken(name), 'Rename it.', 'key');
    if (Object.hasOwn(params, name)) {
      site
        .at('path')
        .error(`"${name}" is both a path and a query parameter, but a token has one claim of that name`);
    }
  }

  const { subject = route, open = [] } = entry.signed;
  open.forEach((name, index) => {
    const place = site.at('signed', 'open', index);
    const parameter = Object.hasOwn(query, name) ? query[name] : undefined;
    if (site.at('query').broken || site.at('query', name).broken) return;
    if (!parameter) {
      if (['fetch', 'image', 'favicon'].some((handler) => site.at(handler).broken)) return;
      place.error(
        `"${name}" is not a declared query parameter`,
        suggest(name, Object.keys(query)) ?? 'Declare it under "query".',
      );
    } else if (entry.image && name === 'width' && !parameter.plainValues && !parameter.schema.enum) {
      if (!site.at('image', 'widths').broken) place.error('an open width needs "widths" under "image"');
    } else if (!hasFiniteValues(parameter)) {
      place.error(
        `"${name}" can be open only with a finite set of values`,
        'Give it an enum, or make it a boolean or a bounded integer.',
      );
    }
  });
  return { subject, open: [...new Set(open)] };
}
