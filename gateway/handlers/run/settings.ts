import { handlerKind } from '../../config/feature.ts';
import { functionName, resolveFunctionName } from '../../functions/settings.ts';

export type RunConfig = { kind: 'run'; name: string };

export const runKind = handlerKind({
  schema: functionName,
  description: 'Answers with what a function of the "functions" file returns.',
  resolve: (name, location): RunConfig => ({ kind: 'run', name: resolveFunctionName(name, location) }),
  traits: () => ({ errors: ['upstream_timeout'], relays: 'any', keepsDeadline: true }),
});
