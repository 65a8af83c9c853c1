import { z } from 'zod';
import { type Draft, routeFeature } from '../../config/feature.ts';
import { flag, section, text, words } from '../../config/fields.ts';
import { suggest } from '../../config/suggest.ts';
import type { Parameter, RouteConfig } from '../../core/config.ts';
import { own } from '../../routing/url.ts';
import { REGISTERED_CLAIMS } from '../../signing/claims.ts';

export const signedOptions = section({
  subject: text.optional().describe('The "sub" that tokens must have. Default: the route\'s name.'),
  once: flag.optional().describe('Each URL works once, on any node.'),
  open: words(text)
    .optional()
    .describe('Query parameters that a caller may choose when the token does not fix them.'),
});

const TOKEN_NAMES = new Set(['token', ...REGISTERED_CLAIMS]);

function hasFiniteValues({ schema, plainValues }: Parameter): boolean {
  if (plainValues || schema.enum || schema.const !== undefined || schema.type === 'boolean') return true;
  const [low, high] = [schema.minimum ?? schema.exclusiveMinimum, schema.maximum ?? schema.exclusiveMaximum];
  return schema.type === 'integer' && low !== undefined && high !== undefined;
}

function resolveSigned(signed: z.output<typeof signedOptions>, draft: Draft): RouteConfig['signed'] {
  const { name: route, location } = draft;
  const { params, query = {} } = draft.parameters;
  const taken = (name: string) =>
    `a signed route cannot have a parameter "${name}": its token uses that name`;
  for (const name of Object.keys(params))
    if (TOKEN_NAMES.has(name)) location.at('path').error(taken(name), 'Rename it.');
  for (const name of Object.keys(query)) {
    if (TOKEN_NAMES.has(name)) location.at('query', name).error(taken(name), 'Rename it.', 'key');
    if (Object.hasOwn(params, name)) {
      location
        .at('path')
        .error(`"${name}" is both a path and a query parameter, but a token has one claim of that name`);
    }
  }

  const { subject = route, open = [] } = signed;
  open.forEach((name, index) => {
    const place = location.at('signed', 'open', index);
    const parameter = own(query, name);
    if (location.at('query').broken || location.at('query', name).broken) return;
    if (!parameter) {
      if (draft.handlerParameters === null) return;
      place.error(
        `"${name}" is not a declared query parameter`,
        suggest(name, Object.keys(query)) ?? 'Declare it under "query".',
      );
    } else if (!hasFiniteValues(parameter)) {
      place.error(
        `"${name}" can be open only with a finite set of values`,
        'Give it an enum, or make it a boolean or a bounded integer.',
      );
    }
  });
  return { subject, open: [...new Set(open)], once: signed.once || undefined };
}

export const signedFeature = routeFeature({
  keys: {
    signed: z
      .union([flag.transform((on): z.output<typeof signedOptions> | false => on && {}), signedOptions])
      .optional()
      .describe('Take parameters only from a signed ?token=.'),
  },
  neverEmpty: ['signed'],
  prepare({ signed }, draft) {
    draft.isSigned = Boolean(signed) || draft.location.at('signed').broken;
  },
  resolve: ({ signed }, draft) => (signed ? { signed: resolveSigned(signed, draft) } : {}),
  errors: ({ signed }) =>
    signed
      ? [
          'signature_missing',
          'signature_invalid',
          'signature_expired',
          signed.once && 'signature_used',
          signed.once && 'store_unavailable',
        ]
      : [],
  restricts: ({ signed }) => signed !== undefined,
  limitsCallers: ({ signed }) => signed !== undefined,
});

export function explainSigned({ signed }: RouteConfig): string | undefined {
  if (!signed) return undefined;
  const parts = ['signed'];
  if (signed.once) parts.push('once');
  if (signed.open.length > 0) parts.push(`open: ${signed.open.join(', ')}`);
  return parts.join(', ');
}
