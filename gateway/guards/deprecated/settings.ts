import type { z } from 'zod';
import { routeFeature } from '../../config/feature.ts';
import { field, section } from '../../config/fields.ts';
import { httpUrl } from '../../config/network.ts';
import type { RouteConfig } from '../../core/config.ts';

const moment = field('a date', { type: 'string', examples: ['2027-01-31'] }, (value) => {
  const [, day] =
    /^(\d{4}-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/.exec(value) ?? [];
  // The day is checked by a round trip, since `Date.parse` accepts 30 February as a day in March.
  if (!day || Number.isNaN(Date.parse(value)) || !new Date(day).toISOString().startsWith(day))
    throw new Error('expected a date such as 2027-01-31, or 2027-01-31T12:00:00Z');
  return new Date(value).toISOString();
});

const deprecation = section({
  since: moment.describe('When the route was, or will be, deprecated.'),
  sunset: moment.optional().describe('When it is expected to stop answering.'),
  link: httpUrl.optional().describe('A page that says what to use instead.'),
});

export type Deprecation = z.output<typeof deprecation>;

function inWords({ since, sunset, link }: Deprecation): string {
  const parts = [
    `since ${since.slice(0, 10)}`,
    sunset && `sunset ${sunset.slice(0, 10)}`,
    link && `see ${link}`,
  ];
  return parts.filter(Boolean).join(', ');
}

export const deprecatedFeature = routeFeature({
  keys: {
    deprecated: deprecation.optional().describe('Announces that the route is going away. It still answers.'),
  },
  resolve({ deprecated }, { location }) {
    if (deprecated?.sunset && deprecated.sunset < deprecated.since)
      location.at('deprecated', 'sunset').error('"sunset" is before "since"');
    return { deprecated };
  },
  keyed: () => ({ deprecated: undefined }),
  openApi: ({ deprecated }) => deprecated && { deprecated: true },
  docTag: ({ deprecated }) => deprecated && `@deprecated ${inWords(deprecated)}`,
});

export const explainDeprecation = ({ deprecated }: RouteConfig) =>
  deprecated && `deprecated ${inWords(deprecated)}`;
