// What a host app has registered with OpenTelemetry. It is read from the place that all copies of the API
// share, so that no package is loaded for it, and so that it works whichever 1.x version the app has.

import type { Context, ContextManager, TracerProvider } from '@opentelemetry/api';

interface Registered {
  /** That of the app's copy of the API. */
  version: string;
  trace?: TracerProvider & { getDelegate?(): { forceFlush?(): Promise<void> } };
  context?: ContextManager;
}

const REGISTERED = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
const holder: typeof globalThis & { [REGISTERED]?: Registered } = globalThis;

export function appHasSdk(): boolean {
  return holder[REGISTERED]?.trace !== undefined;
}

export function isAppProvider(provider: TracerProvider): boolean {
  return provider === holder[REGISTERED]?.trace;
}

export function appApiVersion(): string | undefined {
  return holder[REGISTERED]?.version;
}

/** The context in which the app runs the current request. */
export function appContext(): Context | undefined {
  return holder[REGISTERED]?.context?.active();
}

/** Has the app's SDK send the spans that it holds. It goes on working afterwards. */
export async function flushAppSdk(): Promise<void> {
  await holder[REGISTERED]?.trace?.getDelegate?.().forceFlush?.();
}

/**
 * Runs `send` unseen by the app's instrumentations. They would record an upstream's URL with its key in it,
 * and add a second `traceparent`.
 */
export function withoutInstrumentation<T>(send: () => T): T {
  const manager = holder[REGISTERED]?.context;
  if (!manager) return send();
  return manager.with(manager.active().setValue(SUPPRESS_TRACING, true), send);
}
