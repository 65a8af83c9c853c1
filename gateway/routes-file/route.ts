import { checkName, soleChoice } from '../config/context.ts';
import type { Draft, Written } from '../config/feature.ts';
import { anyText, section, text, wait, words } from '../config/fields.ts';
import { method } from '../config/network.ts';
import { NOTHING_OFFERED } from '../config/placeholders.ts';
import type { ConfigLocation } from '../config/report.ts';
import type { Config, Defaults, Handlers, RouteConfig } from '../core/config.ts';
import { functionsBelow } from '../functions/settings.ts';
import { parametersFeature } from '../guards/parameters/settings.ts';
import { resolveRequiredValues } from '../guards/require/settings.ts';
import { parsePattern } from '../routing/pattern.ts';
import { HANDLER_KINDS, ROUTE_FEATURES, traitsOf } from './features.ts';
import type { PathTable } from './paths.ts';

const KINDS = Object.keys(HANDLER_KINDS).filter((key): key is keyof Handlers => key in HANDLER_KINDS);

const keys = {
  path: text.describe('Below basePath, in the forms /a, /[id], /[...rest] and /[[...rest]].'),
  methods: words(method).prefault(['GET']).describe('HTTP methods. GET brings HEAD.'),
  description: anyText
    .optional()
    .describe('What the route is for, shown in generated types and the OpenAPI document.'),
  timeout: wait.optional().describe("The deadline for everything up to the reply's headers."),
  idleTimeout: wait.optional().describe('The longest silence within a streamed body.'),
};

const featureKeys: object = Object.fromEntries([
  ...ROUTE_FEATURES.flatMap((feature) => Object.entries(feature.keys)),
  ...KINDS.map((key) => [key, HANDLER_KINDS[key].schema.optional().describe(HANDLER_KINDS[key].description)]),
]);

export const routeSchema = section({ ...keys, ...featureKeys }, [
  ...ROUTE_FEATURES.flatMap((feature) => feature.neverEmpty ?? []),
  // A handler with no settings is a flag, and may be left empty.
  ...KINDS.filter((key) => !HANDLER_KINDS[key].schema.safeParse(true).success),
]);

export type RouteEntry = Written<typeof keys> & Record<string, unknown>;

export function routeResolver(config: Config, defaults: Defaults, paths: PathTable) {
  return (entry: RouteEntry, location: ConfigLocation, name: string): RouteConfig | undefined => {
    checkName(name, location);
    const methods = [
      ...new Set(entry.methods.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method))),
    ];
    if (methods.length === 0) location.at('methods').error('the list is empty');
    const segments = location.at('path').attempt(() => parsePattern(entry.path));
    if (segments) paths.claim(name, segments, methods, location);

    const key = soleChoice(entry, KINDS, location);
    const kind = key && HANDLER_KINDS[key];
    const draft: Draft = {
      name,
      location,
      config,
      defaults,
      methods,
      segments,
      offered: { ...NOTHING_OFFERED },
      handlerKey: key,
      handlerParameters: KINDS.some((each) => HANDLER_KINDS[each].parameters && location.at(each).broken)
        ? null
        : undefined,
      parameters: { params: {} },
      isSigned: false,
    };
    for (const feature of ROUTE_FEATURES) {
      // A handler's parameters depend on the guards before them, and the declared ones on the handler's.
      if (feature === parametersFeature && key)
        draft.handlerParameters = kind?.parameters?.(entry[key], draft);
      feature.prepare?.(entry, draft);
    }
    const handler = key && kind?.resolve(entry[key], location.at(key), draft);
    draft.traits = handler && traitsOf({ handler });

    const own = {
      name,
      description: entry.description,
      path: `/${entry.path.split('/').filter(Boolean).join('/')}`,
      methods,
      timeout: entry.timeout ?? defaults.timeout,
      idleTimeout: entry.idleTimeout ?? defaults.idleTimeout,
    };
    const route: RouteConfig = Object.assign(
      own,
      ...ROUTE_FEATURES.map((feature) => feature.resolve(entry, draft)),
      { handler },
    );
    if (!handler || !segments || draft.isUnsafe) return undefined;
    route.functions = functionsBelow(location);
    route.requiredValues = resolveRequiredValues(route, kind?.placeholders?.(handler).always ?? []);

    kind?.check?.(handler, route, location);
    for (const feature of ROUTE_FEATURES) feature.check?.(route, draft);
    if (draft.traits?.isCostly && !ROUTE_FEATURES.some((feature) => feature.limitsCallers?.(route)))
      location.warn(
        `anyone can call this ${key} route without limit`,
        'Add "rateLimit", "signed" or "auth".',
      );
    return route;
  };
}
